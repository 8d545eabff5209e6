"""`choki follow` against Nightscout itself: `python -m benchmarks.data.real_nightscout DIR`.

DIR is a checkout of nightscout/cgm-remote-monitor in which `npm install` has run. `node` and `mongod` must be
on the PATH. Every program listens on loopback only. It ends with status 1 if the copy ever fails to catch up.
"""

import argparse
import hashlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import httpx

from device_adapters.nightscout.fields import iso
from tests.support.commands import eventually, running
from tests.support.nightscout import profile
from tests.support.service import TOKEN, Server

SECRET = "a-secret-for-this-run"


class Program:
    def __init__(self, stack: ExitStack, log: Path, command: list[str], **options: Any) -> None:
        output = stack.enter_context(log.open("ab"))
        self._start = lambda: subprocess.Popen(command, stdout=output, stderr=output, **options)
        self.start()
        stack.callback(self.stop)

    def start(self) -> None:
        self._process = self._start()

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def start_site(stack: ExitStack, folder: Path, checkout: Path) -> tuple[Program, Program, httpx.Client]:
    mongo_port, port = free_port(), free_port()
    mongod = ["mongod", "--dbpath", str(folder), "--bind_ip", "127.0.0.1", "--port", str(mongo_port)]
    database = Program(stack, folder / "mongod.log", mongod)
    settings = {
        "MONGODB_URI": f"mongodb://127.0.0.1:{mongo_port}/nightscout",
        "API_SECRET": SECRET,
        "HOSTNAME": "127.0.0.1",
        "PORT": str(port),
        "INSECURE_USE_HTTP": "true",
        "ENABLE": "careportal",
        "AUTH_DEFAULT_ROLES": "denied",
        "NODE_ENV": "production",
        "PATH": os.environ["PATH"],
    }
    site = Program(stack, folder / "site.log", ["node", "lib/server/server.js"], cwd=checkout, env=settings)
    headers = {"api-secret": hashlib.sha1(SECRET.encode()).hexdigest()}
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}/api/v1/", headers=headers, trust_env=False)
    return database, site, stack.enter_context(client)


def answers(site: httpx.Client) -> bool:
    with suppress(httpx.TransportError, ValueError):
        return isinstance(site.get("treatments.json").json(), list)
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    checkout = parser.parse_args().checkout
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        database, nightscout, site = start_site(stack, folder, checkout)
        service = stack.enter_context(Server(folder / "service", clock="wall"))
        eventually(lambda: answers(site), 300)
        now_s = time.time()

        def treat(ago_min: float, kind: str, **fields: Any) -> Any:
            document = {"eventType": kind, "created_at": iso(now_s - 60 * ago_min), **fields}
            return site.post("treatments", json=document).raise_for_status().json()[0]

        def copied(part: str, field: str) -> list[Any]:
            return [row.get(field) for row in service.client.get("/history").json().get(part, [])]

        def check(what: str, holds: Callable[[], bool]) -> None:
            started = time.monotonic()
            try:
                eventually(holds, 300)
            except AssertionError:
                sys.exit(f"Never: {what}\n{(folder / 'follow.log').read_text()[-2000:]}")
            print(f"| {what} | {time.monotonic() - started:.0f} |", flush=True)

        site.post("profile", json=profile(timezone="GMT+0530")).raise_for_status()
        times_s = [round(now_s) - 300 * age for age in range(2500)]
        entries = [
            {"type": "sgv", "sgv": 140 + t % 7, "date": 1000 * t, "dateString": iso(t)} for t in times_s
        ]
        site.post("entries", json=entries, timeout=120).raise_for_status()
        combo = treat(
            90, "Combo Bolus", enteredinsulin=6, splitNow=0, splitExt=100, relative=1.5, duration=240
        )
        meal = treat(80, "Meal Bolus", carbs=60, insulin=2, preBolus=15)
        treat(3000, "Profile Switch", percentage=70, duration=7200)

        options = ("--secret", SECRET, "--service", service.url, "--every", 2)
        follow = ("follow", str(site.base_url), *options)
        print("| the copy | seconds until it held |\n|---|---|")
        with running(folder / "follow.log", *follow, token=TOKEN) as follower:
            check("has 2,500 readings", lambda: len(copied("readings", "glucose")) == 2500)
            check("has the boluses, whole", lambda: copied("boluses", "duration_min") == [240, None])
            check("has the meal once", lambda: copied("meals", "carbs_g") == [60])
            check("has the profile switch", lambda: copied("overrides", "insulin_percent") == [70])
            site.put("treatments", json=combo | {"duration": 60}).raise_for_status()
            check("follows a bolus that was cut short", lambda: copied("boluses", "units") == [1.5, 2])
            site.delete(f"treatments/{meal['_id']}").raise_for_status()
            check("follows a deletion", lambda: copied("boluses", "units") == [1.5])
            for units, (name, program) in enumerate(
                {"Nightscout": nightscout, "MongoDB": database}.items(), 3
            ):
                program.stop()
                time.sleep(40)
                program.start()
                eventually(lambda: answers(site), 300)
                treat(10 - units, "Correction Bolus", insulin=units)
                wanted = [1.5, *range(3, units + 1)]
                check(
                    f"goes on after {name} was killed",
                    lambda wanted=wanted: copied("boluses", "units") == wanted,
                )
            service.kill()
            treat(2, "Correction Bolus", insulin=5)
            follower.says("still trying")
            service.start()
            check(
                "goes on after the service was killed", lambda: copied("boluses", "units") == [1.5, 3, 4, 5]
            )
        treat(1, "Correction Bolus", insulin=6)
        with running(folder / "follow.log", *follow, token=TOKEN):
            check(
                "doubles nothing after its own restart",
                lambda: copied("boluses", "units") == [1.5, 3, 4, 5, 6],
            )


if __name__ == "__main__":
    main()
