"""Faults of the disk and the database file. Each is undone when its block ends."""

import resource
import sqlite3
from contextlib import closing, contextmanager, suppress
from pathlib import Path

PAGE_BYTES = 4096


@contextmanager
def full_disk(rig):
    """For a rig with a small disk."""
    disk = Path(f"/proc/{rig.process.pid}/root{rig.disk}")
    with suppress(OSError), open(disk / "filler", "wb", buffering=0) as filler:
        for _ in range(2048):
            filler.write(bytes(PAGE_BYTES))
    try:
        yield
    finally:
        (disk / "filler").unlink()


@contextmanager
def refused_writes(rig):
    """As under a quota: no file of the service may be written past its first kilobyte."""
    before = resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, (1024, before[1]))
    try:
        yield
    finally:
        resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, before)


@contextmanager
def locked(rig):
    with closing(sqlite3.connect(rig.file, isolation_level=None)) as other_program:
        other_program.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def moved_away(rig):
    """The file, its log and its index go, as when their folder is tidied up."""
    aside = rig.disk.rename(rig.folder / "aside")
    rig.disk.mkdir()
    try:
        yield
    finally:
        for stray in rig.disk.iterdir():
            stray.unlink()
        aside.rename(rig.disk)


def _damage(change):
    @contextmanager
    def damaged(rig):
        with closing(sqlite3.connect(rig.file)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # or sound copies in the log would hide it
        sound = rig.file.read_bytes()
        rig.file.write_bytes(change(sound))
        try:
            yield
        finally:
            rig.file.write_bytes(sound)

    return damaged


DAMAGE = {
    "header overwritten": _damage(lambda data: b"\xff" * 100 + data[100:]),
    "pages zeroed": _damage(lambda data: data[:PAGE_BYTES].ljust(len(data), b"\0")),
    "cut in half": _damage(lambda data: data[: len(data) // 2]),
}
