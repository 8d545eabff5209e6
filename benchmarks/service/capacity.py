"""How many patients one core holds. `python -m benchmarks.service.capacity [--patients N] [--postgres]`

Each patient has a full decision window and a learned model. In a round, every patient sends a reading,
fetches the command and confirms it, from several connections at once and without a pause. One worker
answers, bound to one core where the system allows it. The first round follows a restart, so each window
is read from the database.
"""

import argparse
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import psutil
from sqlalchemy import insert, literal, select

from benchmarks.service.setup import NOW_S, Client, fill
from controller_core.decision import STEP_S
from service.access.roles import Role
from service.access.tokens import Tokens
from service.store import tables
from service.store.store import Store
from tests.support.postgres import postgres_server
from tests.support.service import Server

CONNECTIONS = 8
_COLUMNS = "round, s | worker's CPU a patient, ms | p50 ms | p99 ms | worst ms | patients a core"


def populate(store: Store, count: int) -> list[str]:
    fill(store, "learning", 28)
    fill(store, "pattern", 1.2)
    names = [f"p{number:06}" for number in range(count)]
    with store.transaction() as connection:
        pattern = connection.execute(select(tables.patients).filter_by(id="pattern")).one()._asdict()
        connection.execute(insert(tables.patients), [{**pattern, "id": name} for name in names])
        for table in (tables.therapies, tables.model_uses, tables.records, tables.decisions):
            for name in names:
                rows = select(literal(name), *list(table.c)[1:]).where(table.c.patient == "pattern")
                connection.execute(insert(table).from_select(list(table.c), rows))
    return names


def one_round(port: int, token: str, names: list[str], now_s: float) -> list[float]:
    """Seconds from each reading to its command."""

    def serve(some: list[str]) -> list[float]:
        client, seconds = Client(port, token), []
        for name in some:
            took, command = client.read(name, now_s)
            if (
                command["mode"] == "fallback"
                or client.ask("GET", f"/basal?patient={name}", now_s)[1] != command
            ):
                raise RuntimeError(f"{name} has no closed-loop command: {command}")
            client.confirm(name, now_s, command)
            seconds.append(took)
        return seconds

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        return [
            took
            for some in pool.map(serve, [names[i::CONNECTIONS] for i in range(CONNECTIONS)])
            for took in some
        ]


def cpu_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=2000)
    parser.add_argument("--postgres", action="store_true", help="start a PostgreSQL and use that")
    options = parser.parse_args()
    with ExitStack() as stack:
        database = stack.enter_context(postgres_server())() if options.postgres else None
        server = Server(stack.enter_context(tempfile.TemporaryDirectory()), database=database)
        with Store(server.database) as store:
            names, (_, token) = populate(store, options.patients), Tokens(store).create(Role.ADMIN, None)
        process = psutil.Process(stack.enter_context(server).process.pid)
        if hasattr(os, "sched_setaffinity"):
            for thread in process.threads():
                os.sched_setaffinity(thread.id, {min(os.sched_getaffinity(0))})

        print(f"| {len(names):,} patients | {_COLUMNS} |")
        print("|---|---|---|---|---|---|---|")
        for step, label in enumerate(("after a restart", "steady")):
            cpu_s, started = cpu_seconds(process), time.perf_counter()
            seconds = one_round(server.port, token, names, NOW_S + step * STEP_S)
            took_s, cpu_s = time.perf_counter() - started, cpu_seconds(process) - cpu_s
            cells = [took_s, 1000 * cpu_s / len(names), *1000 * np.percentile(seconds, (50, 99, 100))]
            held = len(names) * STEP_S / took_s
            print(f"| {label} | {' | '.join(f'{cell:.1f}' for cell in cells)} | {held:,.0f} |")

        client = Client(server.port, token)
        listing_s = [client.ask("GET", "/patients", NOW_S + STEP_S)[0] for _ in range(2)]
        learning_s = [client.ask("POST", "/learn?patient=learning", NOW_S)[0] for _ in range(2)][1]
        worker_mb = process.memory_info().rss / 1e6
        learner_mb = sum(child.memory_info().rss for child in process.children()) / 1e6
        print(
            f"\nResident: {worker_mb:.0f} MB for the worker and {learner_mb:.0f} MB for its learning process."
        )
        print(f"A learning run takes {learning_s:.2f} s.")
        print(f"GET /patients takes {listing_s[0]:.2f} s, and {listing_s[1]:.2f} s when asked again.")


if __name__ == "__main__":
    main()
