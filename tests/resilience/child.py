"""The process under test: `choki serve`, with its clock, solver and disk in the tests' hands."""

import ctypes
import enum
import itertools
import os
import socket
import sys
import time
from dataclasses import replace
from pathlib import Path

NO_NAMESPACE = 77  # the exit status where a process may not have a disk of its own
CALLED_OUT = "The service under test may not call out"
_NEW_USER_AND_MOUNTS = 0x10000000 | 0x00020000


class Solver(enum.IntEnum):
    SOUND = 0
    HANGS = 1
    SPINS = 2
    NAN = 3
    INFINITE = 4
    RAISES = 5


class Dials(ctypes.Structure):
    _fields_ = (("solver", ctypes.c_int), ("stepped_s", ctypes.c_double), ("skipped_s", ctypes.c_double))


def serve(arguments, environment, log, dials, small_disk, forgetful):
    os.setsid()
    descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(descriptor, stream)
    for name in [name for name in os.environ if name.startswith("CHOKI_")]:
        del os.environ[name]
    os.environ.update(environment)
    if small_disk:
        _mount_small_disk(small_disk)
    if forgetful:
        _drop_some_commits()
    sys.addaudithook(_refuse_to_call_out)
    _wire_clock(dials)
    if "adaptive" in environment["CHOKI_WARM_UP"]:
        _wire_solver(dials)

    from choki.app import run

    sys.exit(run(arguments))


def _refuse_to_call_out(event, arguments):
    """Whatever address a request names, Python's sockets neither look it up nor reach it."""
    if event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr") or (
        event in ("socket.connect", "socket.sendto") and arguments[0].family != socket.AF_UNIX
    ):
        print(CALLED_OUT, file=sys.stderr, flush=True)  # the service may swallow the error
        raise PermissionError(CALLED_OUT)


def _wire_clock(dials):
    """`stepped_s` moves the wall clock alone. `skipped_s` is time that passes, on every clock."""
    wall, monotonic, any_clock = time.time, time.monotonic, time.clock_gettime
    time.time = lambda: wall() + dials.skipped_s + dials.stepped_s
    time.monotonic = lambda: monotonic() + dials.skipped_s
    time.clock_gettime = lambda clock: any_clock(clock) + dials.skipped_s


def _wire_solver(dials):
    from controller_core import adaptive

    sound = adaptive.propose_many

    def propose_many(cases):
        while dials.solver in (Solver.HANGS, Solver.SPINS):
            if dials.solver == Solver.HANGS:
                time.sleep(0.02)
        if dials.solver == Solver.RAISES:
            raise FloatingPointError("injected")
        rate = {Solver.NAN: float("nan"), Solver.INFINITE: float("inf")}.get(dials.solver)
        return [one if rate is None else replace(one, rate_u_per_h=rate) for one in sound(cases)]

    adaptive.propose_many = propose_many


def _mount_small_disk(folder):
    """A 4 MB file system that only this process has. It goes when the process does."""
    libc, user, group = ctypes.CDLL(None), os.getuid(), os.getgid()
    try:
        if libc.unshare(_NEW_USER_AND_MOUNTS):
            raise OSError
        for name, text in (("setgroups", "deny"), ("uid_map", f"0 {user} 1"), ("gid_map", f"0 {group} 1")):
            Path("/proc/self", name).write_text(text)
        if libc.mount(b"tmpfs", os.fsencode(folder), b"tmpfs", 0, b"size=4m"):
            raise OSError
    except (OSError, AttributeError):
        sys.exit(NO_NAMESPACE)


def _drop_some_commits():
    """A service that acknowledges what it did not store, to show that the count of lost records can rise."""
    from sqlalchemy import Connection

    commit, calls = Connection.commit, itertools.count(1)
    Connection.commit = lambda self: commit(self) if next(calls) % 3 else self.rollback()
