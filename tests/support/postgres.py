"""A real PostgreSQL server in a temporary folder. It listens on a socket file only."""

import glob
import os
import pwd
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path


def programs():
    """The folder that holds initdb, or None."""
    found = [shutil.which("initdb"), *sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"), reverse=True)]
    return next((Path(path).resolve().parent for path in found if path), None)


@contextmanager
def postgres_server():
    """Gives a function that makes an empty database and returns its URL."""
    import psycopg

    folder = Path(tempfile.mkdtemp(prefix="choki-pg-", dir="/tmp"))  # a socket's path must be short
    user = pwd.getpwnam("nobody").pw_uid if os.getuid() == 0 else None  # it refuses to run as root
    if user is not None:
        os.chown(folder, user, -1)

    def run(program, *arguments):
        command = [programs() / program, "-D", folder / "data", *arguments]
        subprocess.run(command, check=True, capture_output=True, user=user, cwd=folder, timeout=120)

    numbers = count()

    def new_database():
        name = f"test{next(numbers)}"
        with psycopg.connect(
            host=str(folder), user="choki", dbname="postgres", autocommit=True
        ) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"postgresql://choki@/{name}?host={folder}"

    try:
        run("initdb", "-U", "choki", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        run("pg_ctl", "-w", "-l", folder / "log", "-o", f"-k {folder} -c listen_addresses=''", "start")
        try:
            yield new_database
        finally:
            run("pg_ctl", "-w", "-m", "immediate", "stop")
    finally:
        shutil.rmtree(folder, ignore_errors=True)
