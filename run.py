#!/usr/bin/env python3
"""Sets up .venv with nothing but Python 3.11+, then runs something in it.

python3 run.py demo [options]   the demo, or any other choki command
python3 run.py test [options]   the tests
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# The versions in constraints.txt have no wheels for a later Python, which gets the newest ones instead.
NEWEST_PINNED_PYTHON = (3, 14)


def install(extras: str) -> None:
    """Installs the project, unless that was done since its requirements last changed."""
    requirements = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    wanted = hashlib.sha256(requirements + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed{extras}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {VENV}; this takes a minute or two, once.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if sys.version_info[:2] <= NEWEST_PINNED_PYTHON:
        pip += ["--constraint", "constraints.txt"]
    if subprocess.run([*pip, "--editable", f".{extras}"], cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit("The install failed; pip gives the cause above.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this file runs before anything has checked the version
        sys.exit("choki-loop needs Python 3.11 or newer.")
    if not arguments:
        sys.exit(__doc__)
    if arguments[0] == "test":
        install("[test]")
        os.chdir(ROOT)
        command = [str(PYTHON), "-m", "pytest", "--numprocesses=2", "--dist=loadfile", *arguments[1:]]
    else:
        install("")
        command = [str(PYTHON), "-m", "choki", *arguments]
    if os.name != "nt":
        os.execv(PYTHON, command)  # signals then reach the program itself
    return subprocess.run(command).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
