"""Which patients have had a change refused. It may have been a bolus or a low reading.

The database is what failed, so the workers of one machine tell each other by dated, empty files.
"""

import logging
import os
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

_log = logging.getLogger(__name__)


class Unsaved:
    def __init__(self, folder: Path, database: str) -> None:
        self._folder, self._database = folder, database
        self._own_s: dict[str, float] = {}  # in case the file cannot be made either
        with suppress(OSError):  # now, while the disk has room
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    def note(self, patient: str, time_s: float) -> None:
        try:
            self._file(patient).touch()
            os.utime(self._file(patient), (time_s, time_s))
        except OSError as error:
            self._own_s[patient] = time_s
            _log.error(
                "Other workers cannot be told of a refused record: %s: %s", self._folder, error.strerror
            )

    def since_s(self, patient: str) -> float | None:
        with suppress(OSError):
            return self._own_s.get(patient) or self._file(patient).stat().st_mtime
        return None

    def clear(self, patient: str) -> None:
        self._own_s.pop(patient, None)
        with suppress(OSError):
            self._file(patient).unlink()

    def _file(self, patient: str) -> Path:
        return self._folder / sha256(f"{self._database}\n{patient}".encode()).hexdigest()
