"""The check that a command makes on its output folder before it starts long work."""

from pathlib import Path
from tempfile import TemporaryFile

from controller_core.errors import InvalidInput


def check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InvalidInput(
            "out", f"cannot write in {folder} ({error.strerror}); choose another folder"
        ) from None
