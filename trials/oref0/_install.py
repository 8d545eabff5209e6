"""oref0 from npm, in the user's cache folder."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from platformdirs import user_cache_path

from controller_core.errors import InvalidInput

VERSION = "0.7.1"
_INSTALL_S = 600.0


class Unavailable(InvalidInput):
    """Node.js is missing, or oref0 could not be installed."""


def folder() -> Path:
    return (
        Path(os.environ.get("CHOKI_CACHE_DIR") or user_cache_path("choki-loop")).absolute()
        / f"oref0-{VERSION}"
    )


def node_modules() -> Path:
    """Installs oref0 on first use."""
    modules, npm = folder() / "node_modules", shutil.which("npm")
    if shutil.which("node") is None or not (npm or os.path.isdir(modules)):
        raise Unavailable("controller", "oref0 needs Node.js; install Node.js 18 or later, with npm")
    if not os.path.isdir(modules):
        try:
            _install(str(npm), modules)
        except subprocess.TimeoutExpired:
            raise Unavailable("controller", "npm took too long to install oref0; check the network") from None
        except OSError as error:
            if not os.path.isdir(modules):  # otherwise another process installed it meanwhile
                problem = f"oref0 cannot be installed in {folder()} ({error.strerror}); set CHOKI_CACHE_DIR"
                raise Unavailable("controller", problem) from None
    return modules


def _install(npm: str, modules: Path) -> None:
    """oref0's install scripts set up a whole rig, so they are not run."""
    modules.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=modules.parent) as draft:
        flags = ["--no-save", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
        command = [npm, "install", *flags, "--loglevel=error", "--prefix", draft, f"oref0@{VERSION}"]
        done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=_INSTALL_S)
        if done.returncode:
            cause = " ".join(done.stderr.split())[:200]
            raise Unavailable("controller", f"npm could not install oref0@{VERSION}: {cause}")
        (Path(draft) / "node_modules").rename(modules)
