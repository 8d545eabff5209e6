"""Which release is deciding."""

from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import controller_core

# The only release that did not record itself in its decisions.
FIRST_RELEASE = "0.1.0"


@cache
def release() -> str:
    """The version and a digest of the dosing code, so that a changed checkout is a release of its own."""
    digest = sha256()
    for path in sorted(Path(controller_core.__file__).parent.rglob("*"), key=Path.as_posix):
        if path.suffix in (".py", ".json", ".npz"):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('choki-loop')}+{digest.hexdigest()[:8]}"
