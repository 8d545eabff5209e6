"""oref0 from npm, in the user's cache folder."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from platformdirs import user_cache_path

VERSION = "0.7.1"
CACHE = user_cache_path("choki-loop") / f"oref0-{VERSION}"


class Unavailable(RuntimeError):
    """Node.js is missing, or oref0 could not be installed."""


def node_modules() -> Path:
    """Installs oref0 on first use. Its install scripts set up a whole rig, so they are not run."""
    modules, npm = CACHE / "node_modules", shutil.which("npm")
    if shutil.which("node") is None or not (npm or modules.exists()):
        raise Unavailable("oref0 needs Node.js 18 or later, with npm; install them")
    if not modules.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as draft:
            flags = ["--no-save", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
            command = [str(npm), "install", *flags, "--prefix", draft, f"oref0@{VERSION}"]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                raise Unavailable(f"npm could not install oref0@{VERSION}: {done.stderr.strip()[-300:]}")
            try:
                (Path(draft) / "node_modules").rename(modules)
            except OSError:
                if not modules.exists():  # otherwise another process installed it meanwhile
                    raise
    return modules
