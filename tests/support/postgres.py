"""A real PostgreSQL server in a temporary folder. It listens on a socket file only."""

import glob
import os
import pwd
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from urllib.parse import parse_qs, urlsplit


def programs():
    """The folder that holds initdb, or None."""
    found = [shutil.which("initdb"), *sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"), reverse=True)]
    return next((Path(path).resolve().parent for path in found if path), None)


def pgbouncer_program():
    return shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer")


def _home():
    """A server's folder, and the user that it runs as."""
    folder = Path(tempfile.mkdtemp(prefix="choki-pg-", dir="/tmp"))  # a socket's path must be short
    user = pwd.getpwnam("nobody").pw_uid if os.getuid() == 0 else None  # it refuses to run as root
    if user is not None:
        os.chown(folder, user, -1)
    return folder, user


@contextmanager
def postgres_server():
    """Gives a function that makes an empty database and returns its URL."""
    import psycopg

    folder, user = _home()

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


@contextmanager
def pgbouncer(database, mode):
    """Gives the URL of a database of `postgres_server` through PgBouncer in this pool mode."""
    folder, user = _home()
    host = parse_qs(urlsplit(database).query)["host"][0]
    (folder / "users").write_text('"choki" ""\n')
    (folder / "ini").write_text(
        f"[databases]\n* = host={host}\n[pgbouncer]\nunix_socket_dir = {folder}\nlisten_port = 5432\n"
        f"auth_type = trust\nauth_file = users\npool_mode = {mode}\nserver_round_robin = 1\n"
        f"default_pool_size = {2 if mode == 'transaction' else 20}\n"
    )
    process = subprocess.Popen([pgbouncer_program(), "--quiet", "ini"], user=user, cwd=folder)
    try:
        while not (folder / ".s.PGSQL.5432").exists():
            assert process.poll() is None
            time.sleep(0.02)
        yield database.replace(host, str(folder))
    finally:
        process.kill()
        process.wait()
        shutil.rmtree(folder, ignore_errors=True)
