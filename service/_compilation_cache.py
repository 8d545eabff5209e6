"""Keeps JAX's compiled code between runs. Importing this module does not load JAX."""

import logging
import os
import sys
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from platformdirs import user_cache_path

_ZSTANDARD_MAGIC = b"\x28\xb5\x2f\xfd"
_log = logging.getLogger(__name__)


def use_compilation_cache(folder: Path | None = None) -> None:
    """Keeps compiled code in `folder`, by default `jax` in the cache folder, and clears it of damaged files.

    A folder that JAX was already given is used instead. Without one that can be written, each run compiles.
    """
    folder = folder or Path(os.environ.get("CHOKI_CACHE_DIR") or user_cache_path("choki-loop")) / "jax"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            _log.warning("Compiled code is not kept: cannot create %s (%s).", folder, error.strerror)
            return
    # Through variables, so that JAX need not be loaded yet and worker processes do the same.
    in_use = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder.absolute()))
    least_s = os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if "jax" in sys.modules:  # it read the variables when it was loaded
        import jax

        in_use = jax.config.values["jax_compilation_cache_dir"] or in_use
        jax.config.update("jax_compilation_cache_dir", in_use)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", float(least_s))
    if in_use:
        _remove_damaged(Path(in_use))


def _remove_damaged(folder: Path) -> None:
    """JAX writes an entry in place and never over another, so one cut short would be missed on every run.

    The entries found whole are listed in a file, so that each is read once. To remove one that another
    process is still writing only costs compiling it again.
    """
    listing, known, whole = folder / "checked.txt", set(), set()
    with suppress(OSError, UnicodeError):
        known = set(listing.read_text("utf-8").splitlines())
    for entry in folder.glob("*-cache"):
        with suppress(OSError):
            status = entry.stat()
            line = f"{entry.name} {status.st_size} {status.st_mtime_ns}"
            if line in known or _is_whole(entry.read_bytes()):
                whole.add(line)
            else:
                entry.unlink()
                _log.warning("The compiled code in %s was damaged, and will be compiled again.", entry)
    if whole != known:
        with suppress(OSError):
            listing.write_text("\n".join(whole), "utf-8")


def _is_whole(entry: bytes) -> bool:
    """An entry is one compressed stream: Zstandard where Python has it, and otherwise zlib."""
    zstandard = "compression.zstd" if sys.version_info >= (3, 14) else "zstandard"
    try:
        (import_module(zstandard) if entry.startswith(_ZSTANDARD_MAGIC) else zlib).decompress(entry)
    except ImportError:
        return True  # another Python wrote it, and this one never reads it
    except Exception:  # each library has its own class of error
        return False
    return True
