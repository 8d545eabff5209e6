"""A service for tests: in this process (`in_process`), or `choki serve` in its own (`Server`)."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import httpx

from service.settings import Settings
from service.times import format_time

TOKEN = "test-admin-token-0123456789"
AUTH = {"Authorization": f"Bearer {TOKEN}"}
START_S = datetime(2025, 3, 1, 8, tzinfo=UTC).timestamp()
THERAPY = {
    "timezone": "Europe/Rome",
    "basal_u_per_h": 1.0,
    "isf_mg_dl_per_u": 45,
    "carb_ratio_g_per_u": 10,
    "max_basal_u_per_h": 4.0,
    "controller": "constant",
}
# Shared by every test server, so that each function is compiled once.
CACHE_DIR = Path(tempfile.gettempdir()) / f"choki-test-cache-{os.getuid()}"


def stamp(minute):
    """The time that many minutes after `START_S`."""
    return format_time(START_S + 60 * minute)


def at(minute):
    """The header that makes that minute now."""
    return {"Simulated-Time": stamp(minute)}


@contextmanager
def in_process(folder, **settings):
    """An admin's client on the simulated clock. `client.app.state.service` has the store and the tokens."""
    from starlette.testclient import TestClient

    from service.app import create_app

    defaults = {"clock": "simulated", "token": TOKEN, "warm_up": (), "cache_dir": CACHE_DIR, "database": None}
    with TestClient(create_app(Settings(data_dir=folder, **defaults | settings)), headers=AUTH) as client:
        yield client


class Server:
    """`with Server(folder) as server:` gives `url`, `client`, `database`, `process` and `log()`.

    After `kill()` or `stop()`, `start()` serves the same database on the same port. `launcher` is Python's
    arguments before `serve`, for a script that breaks something first. A controller compiles on first use.
    """

    def __init__(
        self, folder, *options, clock="simulated", database=None, env=None, launcher=("-m", "choki")
    ):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.database = database or f"sqlite:///{self.folder / 'choki.db'}"
        self.port = 0
        self._command = [sys.executable, *launcher, "serve", "--clock", clock, "--database", self.database]
        self._command += options
        own = {"TOKEN": TOKEN, "DATA_DIR": self.folder, "CACHE_DIR": CACHE_DIR, "WARM_UP": "[]"}
        self._env = {name: value for name, value in os.environ.items() if not name.startswith("CHOKI_")}
        self._env |= {f"CHOKI_{name}": str(value) for name, value in own.items()} | (env or {})

    def start(self, timeout_s=180):
        with open(self.folder / "server.log", "ab") as log:
            command = [*self._command, "--port", str(self.port)]
            self.process = subprocess.Popen(command, env=self._env, stdout=log, stderr=log, process_group=0)
        deadline = time.monotonic() + timeout_s
        while self.process.poll() is None and time.monotonic() < deadline:
            if found := re.search(r"Serving (http://\S+:(\d+))", self.log()):
                if not self.port:
                    self.url, self.port = found[1], int(found[2])
                    self.client = httpx.Client(base_url=self.url, headers=AUTH, timeout=120, trust_env=False)
                with suppress(httpx.TransportError):
                    if self.client.get("/health").status_code == 200:
                        return self
            time.sleep(0.05)
        self.kill()
        raise RuntimeError(f"The service did not become ready:\n{self.log()}")

    def log(self):
        return (self.folder / "server.log").read_text(errors="replace")

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(20)
        except subprocess.TimeoutExpired:
            self.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.client.close()
        self.stop()


def reading(minute, glucose=None):
    """By default in range, and moving enough not to look stuck."""
    return {"time": stamp(minute), "glucose": glucose or 150 + 2 * (int(minute) // 5 % 3)}


def send(client, route, body, minute):
    """POSTs at that minute, expects 200, and gives the answer."""
    response = client.post(route, json=body, headers=at(minute))
    assert response.status_code == 200, response.text
    return response.json()


def fetch(client, route, minute=None, **query):
    """GETs for the client's patient, expects 200, and gives the answer."""
    response = client.get(
        route, params=client.params.merge(query), headers={} if minute is None else at(minute)
    )
    assert response.status_code == 200, response.text
    return response.json()


def close_the_loop(client, minute=10):
    """Enough readings for a trend. Gives the command."""
    return send(client, "/cgm-reading", [reading(minute - back) for back in (10, 5, 0)], minute)


def codes(reasons):
    return [reason["code"] for reason in reasons]
