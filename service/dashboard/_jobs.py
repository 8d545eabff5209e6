"""The page's heavy work. It runs in a process of its own, so that the service stays quick and small.

That process is `choki._dashboard`, since only the command line's layer may join the store to the trials.
It prints lines of JSON: any number that hold `progress`, and last one that holds `result` or `refused`.
"""

import json
import logging
import os
import sqlite3
import subprocess
import sys
import threading
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import IO, Any

from service.context import Service
from service.errors import Refused, Unavailable

# The largest upload takes about three minutes to store, and a comparison about one.
TIMEOUT_S = 1200.0

_log = logging.getLogger(__name__)


def folder(service: Service) -> Path:
    """Private, and shared by the workers that serve one database on one host."""
    name = sha256(service.store.url.render_as_string().encode()).hexdigest()[:16]
    return service.settings.cache_dir / f"dashboard-{name}"


def take_turn(service: Service, job: str, wait_s: float = 0.0) -> sqlite3.Connection | None:
    """None if any worker has the turn at this job. It lasts until it is closed, or its process ends.

    The lock is that of an empty SQLite file, which works alike on every system and between threads.
    """
    try:
        folder(service).mkdir(mode=0o700, parents=True, exist_ok=True)
        turn = sqlite3.connect(folder(service) / f"{job}.lock", timeout=wait_s, check_same_thread=False)
    except (OSError, sqlite3.Error):
        raise Unavailable("CHOKI_CACHE_DIR", "cannot be written in; name a folder that can") from None
    try:
        turn.executescript("PRAGMA journal_mode=OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError:
        turn.close()
        return None
    return turn


def run(
    service: Service,
    job: str,
    order: dict[str, Any],
    body: IO[bytes] | None = None,
    on_progress: Callable[[dict[str, Any]], None] = lambda _: None,
) -> Any:
    """The job's result. Its refusal is raised."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "CHOKI_DATABASE": service.settings.database_url(),  # not an argument, since it may hold a password
        "CHOKI_CACHE_DIR": str(service.settings.cache_dir),
    }
    command = [sys.executable, "-P", "-m", "choki._dashboard", job, json.dumps(order)]
    said: dict[str, Any] = {}
    with subprocess.Popen(
        command, stdin=body or subprocess.DEVNULL, stdout=subprocess.PIPE, env=environment
    ) as process:
        watch = threading.Timer(TIMEOUT_S, process.kill)
        watch.daemon = True
        watch.start()
        try:
            for line in process.stdout or ():
                said = json.loads(line) if line.endswith(b"\n") else {}
                if "progress" in said:
                    on_progress(said["progress"])
        finally:
            watch.cancel()
            process.kill()
    if "result" in said:
        return said["result"]
    if "refused" not in said:
        _log.error("The dashboard's %s ended without an answer.", job)
        raise Unavailable(job, "was cut short, perhaps for lack of memory; see the service's log")
    refusal = Refused(said["refused"]["field"], said["refused"]["problem"])
    refusal.status = said["refused"]["status"]
    raise refusal
