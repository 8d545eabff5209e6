"""How quickly the service answers a reading, and starts. `python -m benchmarks.service.speed`

Servers are real processes on SQLite, asked in turn over loopback with a sensor's token. Each reading
leads to a decision, which a delivery then confirms.
"""

import argparse
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from benchmarks.service.setup import NOW_S, Client, fill
from controller_core.decision import STEP_S
from service.access.roles import Role
from service.access.tokens import Tokens
from service.store.store import Store
from tests.support.service import TOKEN, Server

WARM_UP = 30
BARE, WEEKS, YEAR = "bare route", "two weeks stored", "a year stored"


@contextmanager
def bare_route(folder: Path) -> Iterator[Client]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "benchmarks.service.bare", str(folder / "bare.db"), str(port)]
    with subprocess.Popen(command) as process:
        try:
            while process.poll() is None:
                with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield Client(port)
        finally:
            process.terminate()


def prepared(folder: Path, days: int) -> tuple[Server, str]:
    """A server that is not started yet, and a sensor's token."""
    server = Server(folder, env={"CHOKI_CACHE_DIR": str(folder.parent / "cache")})
    with Store(server.database) as store:
        fill(store, "timed", days)
        fill(store, "learning", 28)
        return server, Tokens(store).create(Role.SENSOR, "timed")[1]


def rounds(bare: Client, services: dict[str, tuple[Client, Client]], steps: range) -> dict[str, list[float]]:
    seconds, modes = defaultdict(list), Counter[str]()
    for step in steps:
        now_s = NOW_S + step * STEP_S
        seconds[BARE].append(bare.read("timed", now_s)[0])
        for name, (sensor, pump) in services.items():
            took, command = sensor.read("timed", now_s)
            seconds[name].append(took)
            modes[command["mode"] if command["id"].isdigit() else "fallback"] += 1
            pump.confirm("timed", now_s, command)
    if modes["fallback"] > 0.05 * modes.total():
        raise RuntimeError(f"The loop was not closed: {modes}")
    return seconds


@contextmanager
def learning(server: Server) -> Iterator[list[float]]:
    """Learns without a pause. The list holds each run's seconds."""
    client, stop, runs = Client(server.port, TOKEN), threading.Event(), list[float]()
    client.ask("POST", "/learn?patient=learning", NOW_S)

    def keep_learning() -> None:
        while not stop.is_set():
            runs.append(client.ask("POST", "/learn?patient=learning", NOW_S)[0])

    thread = threading.Thread(target=keep_learning)
    thread.start()
    try:
        yield runs
    finally:
        stop.set()
        thread.join()


def restart_seconds(server: Server, repeats: int) -> tuple[float, float]:
    """Medians: to import JAX and FastAPI, and from launch until /health says ready."""
    imports, starts = [], []
    for _ in range(repeats):
        server.stop()
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import jax, fastapi, os; os._exit(0)"], check=True)
        imported = time.perf_counter()
        server.start()
        imports.append(imported - started)
        starts.append(time.perf_counter() - imported)
    return float(np.median(imports)), float(np.median(starts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=1500)
    count = parser.parse_args().requests
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers, services = {}, {}
        for name, days in ((WEEKS, 14), (YEAR, 365)):
            server, token = prepared(folder / str(days), days)
            servers[name] = stack.enter_context(server)
            services[name] = (Client(server.port, token), Client(server.port, TOKEN))
        bare = stack.enter_context(bare_route(folder))
        rounds(bare, services, range(WARM_UP))
        quiet = rounds(bare, services, range(WARM_UP, WARM_UP + count))
        with learning(servers[WEEKS]) as runs:
            busy = rounds(bare, {WEEKS: services[WEEKS]}, range(WARM_UP + count, WARM_UP + 2 * count))
        import_s, start_s = restart_seconds(servers[YEAR], 3)

    print("| POST /cgm-reading | p50 ms | p99 ms | p50 / bare | p99 / bare |\n|---|---|---|---|---|")
    for suffix, seconds in (("", quiet), (", while learning", busy)):
        yardstick = np.percentile(seconds[BARE], (50, 99))
        for name, each in seconds.items():
            both = np.percentile(each, (50, 99))
            print(
                f"| {name}{suffix} | "
                + " | ".join(f"{x:.2f}" for x in (*1000 * both, *both / yardstick))
                + " |"
            )
    growth = np.median(quiet[YEAR]) / np.median(quiet[WEEKS])
    print("\n| | measured |\n|---|---|")
    print(f"| a year against two weeks, p50 | {growth:.2f} × |")
    print(f"| importing JAX and FastAPI | {import_s:.2f} s |")
    print(f"| a warm restart, {start_s:.2f} s, against that | {start_s / import_s:.2f} × |")
    print(f"| a learning run on four weeks, median of {len(runs)} | {np.median(runs):.2f} s |")


if __name__ == "__main__":
    main()
