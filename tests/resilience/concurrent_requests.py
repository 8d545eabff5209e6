"""Many clients report boluses for one patient at once, through two processes on one database."""

import copy
import operator
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

from service.times import format_time
from tests.resilience.rig import Patient

UNITS = 0.05


def race(rigs, boluses_each, clients=8):
    """The boluses are all alike and just given, so a decision's insulin on board says how many it knew of."""
    first, acknowledged = Patient(rigs[0], advisory=True), []

    def client(number):
        patient, seen = copy.copy(first), []
        for turn in range(boluses_each):
            patient.rig = rig = rigs[(number + turn) % len(rigs)]
            now = format_time(rig.now_s())
            patient.send(
                "POST", "/bolus", {"time": now, "units": UNITS, "id": f"{number}-{turn}"}
            ).raise_for_status()
            acknowledged.append(now)
            patient.rig, known = rigs[(number + turn + 1) % len(rigs)], len(acknowledged)
            reading = {"time": format_time(rig.now_s()), "glucose": 150 + turn % 5}
            asked = ("POST", "/cgm-reading", reading) if turn % 2 else ("GET", "/basal")
            seen.append((known, patient.send(*asked).raise_for_status().json()["id"]))
        return seen

    with ThreadPoolExecutor(clients) as pool:
        seen = [pair for pairs in pool.map(client, range(clients)) for pair in pairs]
    decisions = first.get("/history")["decisions"]
    knew = {one["id"]: round(one["insulin_on_board_u"] / UNITS) for one in decisions}
    order = [(int(one["id"]), knew[one["id"]], one["time"].rstrip("Z")) for one in decisions]
    return Counter(
        {
            "boluses": len(acknowledged),
            "decisions": len(decisions),
            "missed a bolus": sum(knew.get(id_, -1) < known for known, id_ in seen),
            "out of order": sum(any(map(operator.gt, *pair)) for pair in pairwise(order)),
            "miscounted": abs(order[-1][1] - len(acknowledged)),
            "unsound": int(not rigs[0].replays()),
        }
    )
