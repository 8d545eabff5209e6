"""A real service on the wall clock that can be broken, killed and started again."""

import itertools
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx

from service.times import format_time
from tests.resilience import child
from tests.support.service import AUTH, CACHE_DIR, THERAPY, TOKEN

SCHEDULED_U_PER_H = THERAPY["basal_u_per_h"]

# Each start is a fork of one process that has only imported the code, which makes 200 of them affordable.
_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload(
    [
        "choki.app",
        "service.server",
        "alembic.command",
        "controller_core.numerics",
        "pytest",
        "uvloop",
        "httptools",
    ]
)
_patients = itertools.count()


class Exited(Exception):
    """The service ended before it was ready."""


class Rig:
    def __init__(
        self, folder, controller="adaptive", *, database=None, clock="wall", small_disk=False, forgetful=False
    ):
        self.folder, self.controller = Path(folder), controller
        self.disk = self.folder / "disk"
        self.disk.mkdir(parents=True, exist_ok=True)
        self.file = self.disk / "choki.db"
        self.database = database or str(self.file)
        self.dials = _processes.RawValue(child.Dials)
        self.client = httpx.Client(headers=AUTH, timeout=60, trust_env=False)
        self._clock, self._small_disk, self._forgetful = clock, small_disk, forgetful
        settings = {
            "TOKEN": TOKEN,
            "DATA_DIR": folder,
            "CACHE_DIR": CACHE_DIR,
            "WARM_UP": f'["{controller}"]',
        }
        settings |= {"DEADLINE_S": 1, "DATABASE_WAIT_S": 0.3 if controller == "adaptive" else 30}
        self._environment = {f"CHOKI_{name}": str(value) for name, value in settings.items()}

    def start(self):
        log = self.folder / "log"
        log.write_text("")
        arguments = ["serve", "--port", "0", "--clock", self._clock, "--database", self.database]
        faults = (self.dials, self._small_disk and self.disk, self._forgetful)
        self.process = _processes.Process(
            target=child.serve, args=(arguments, self._environment, log, *faults)
        )
        self.process.start()
        deadline = time.monotonic() + 300
        while self.process.is_alive() and time.monotonic() < deadline:
            if found := re.search(r"Serving (http://\S+)", self.log()):
                self.client.base_url = self.url = found[1]
                with suppress(httpx.TransportError):
                    if self.client.get("/health").status_code == 200:
                        return self
                time.sleep(0.2)
            time.sleep(0.02)
        self.kill()
        raise Exited(self.log())

    def kill(self):
        if self.process.is_alive():
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.kill()
        self.process.join()

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def replays(self):
        """Whether `choki replay` reproduces every stored decision."""
        command = [sys.executable, "-m", "choki", "replay", "--database", self.database]
        done = subprocess.run(command, env=os.environ | self._environment, capture_output=True, timeout=600)
        return done.returncode == 0

    def now_s(self):
        """The true time, whatever the service's clock says."""
        return time.time() + self.dials.skipped_s

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.process.terminate()
        self.process.join(15)
        self.kill()
        self.client.close()


class Patient:
    def __init__(self, rig, **therapy):
        self.rig, self.name = rig, f"patient-{next(_patients)}"
        self.send("PUT", "/therapy", THERAPY | {"controller": rig.controller} | therapy).raise_for_status()

    def send(self, method, path, body=None, **query):
        return self.rig.client.request(method, path, json=body, params={"patient": self.name, **query})

    def get(self, path, **query):
        return self.send("GET", path, **query).raise_for_status().json()

    def go_high(self, ahead_s=0.0):
        """An hour of readings that call for a raise. `ahead_s` is the error of the sensor's clock."""
        now_s = self.rig.now_s() + ahead_s
        readings = [{"time": format_time(now_s - 300 * age), "glucose": 260 - 4 * age} for age in range(12)]
        return self.send("POST", "/cgm-reading", readings)

    def is_raised(self):
        answer = self.send("GET", "/basal")
        return answer.status_code == 200 and not answer.json()["rate_u_per_h"] <= SCHEDULED_U_PER_H

    def alerts(self):
        answer = self.send("GET", "/alerts")
        return {alert["code"] for alert in answer.json()} if answer.status_code == 200 else set()
