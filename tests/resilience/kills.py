"""SIGKILL at random moments, while several clients write. A client sends again what got no answer."""

import itertools
import random
import sqlite3
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from typing import NamedTuple

import httpx

from service.times import format_time
from tests.resilience.rig import Patient

LONGEST_LIFE_S = 0.15
# Far enough apart that no record is taken for another's repeat.
APART_S = 200
# For each route: the part of /history that it fills, and its body for a time.
ROUTES = {
    "/cgm-reading": ("readings", lambda at: {"time": at, "glucose": 120}),
    "/meal": ("meals", lambda at: {"time": at, "carbs_g": 10, "id": at}),
    "/bolus": ("boluses", lambda at: {"time": at, "units": 1}),
    "/delivery": ("deliveries", lambda at: {"time": at, "rate_u_per_h": 1, "duration_min": 30}),
    "/api/v1/entries": ("readings", lambda at: {"dateString": at, "sgv": 120}),
    "/api/v1/treatments": ("boluses", lambda at: {"created_at": at, "insulin": 1}),
}


class Batch(NamedTuple):
    patient: Patient
    route: str
    times_s: list[int]

    def send(self):
        """False if no answer came."""
        body = [ROUTES[self.route][1](format_time(time_s)) for time_s in self.times_s]
        try:
            self.patient.send("POST", self.route, body).raise_for_status()
        except httpx.TransportError:
            return False
        return True

    def stored(self):
        span = {"from": format_time(self.times_s[0]), "to": format_time(self.times_s[-1])}
        return len(_times_s(self.patient, ROUTES[self.route][0], **span))


def kill_under_load(rig, kills, seed, clients=4):
    draw, counts, acknowledged = random.Random(seed), Counter(), []
    patients, slots = [Patient(rig), Patient(rig)], itertools.count()
    first_s = int(rig.now_s()) - 10 * 365 * 86400

    def load(own_seed, under_way):
        own = random.Random(own_seed)
        for _ in range(10_000):
            start_s = first_s + 5 * APART_S * next(slots)
            times_s = [start_s + APART_S * index for index in range(own.randint(1, 5))]
            batch = Batch(own.choice(patients), own.choice(list(ROUTES)), times_s)
            answered = batch.send()
            under_way.set()
            if not answered:
                return batch
            acknowledged.append(batch)
        raise RuntimeError("The service outlived its kill.")

    for _ in range(kills):
        with ThreadPoolExecutor(clients) as pool:
            under_way = threading.Event()
            running = [pool.submit(load, draw.random(), under_way) for _ in range(clients)]
            under_way.wait(60)
            time.sleep(draw.uniform(0, LONGEST_LIFE_S))
            rig.kill()
        rig.start()
        for batch in (one.result() for one in running):
            stored = batch.stored()
            counts["cut off"] += 1
            counts["cut off after the commit"] += stored == len(batch.times_s)
            counts["half stored"] += 0 < stored < len(batch.times_s)
            if batch.send():
                acknowledged.append(batch)

    parts = {part for part, _ in ROUTES.values()}
    found = Counter(
        (one.name, part, time_s) for one in patients for part in parts for time_s in _times_s(one, part)
    )
    sent = Counter(
        (one.patient.name, ROUTES[one.route][0], time_s) for one in acknowledged for time_s in one.times_s
    )
    counts.update(
        kills=kills, acknowledged=sent.total(), lost=(sent - found).total(), doubled=(found - sent).total()
    )
    counts["unsound"] = int(not (_is_whole(rig) and rig.replays()))
    return counts


def _times_s(patient, part, **span):
    return [
        datetime.fromisoformat(one["time"]).timestamp()
        for one in patient.get("/history", only=part, **span)[part]
    ]


def _is_whole(rig):
    if rig.database.startswith("postgres"):
        return True
    with closing(sqlite3.connect(rig.database)) as database:
        return database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
