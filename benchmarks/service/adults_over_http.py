"""The 10 adults on `everyday`, each dosed by a real service over HTTP, from their settings alone.

python -m benchmarks.service.adults_over_http [--patients adults] [--days 3] [--seed 1] [--plant fast]
    [--learn]
"""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from statistics import mean

from choki.virtual.enrolment import enrol, id_for
from choki.virtual.local_service import local_service
from choki.virtual.person import VirtualPerson, choose_world
from choki.virtual.simulated import steps_over_http
from controller_core.outcomes import Outcomes, outcomes
from device_adapters.client import ServiceClient
from trials.arms import arm_named
from trials.cohort import select_patients
from trials.loop import live
from trials.plants import PlantName
from trials.world import World

FIELDS = {"in_range": "70-180 %", "below_70": "<70 %", "below_54": "<54 %", "gri": "GRI"}
IN_RANGE_AT_LEAST, BELOW_70_AT_MOST = 92.0, 2.0
# While the service answers one person, the other's body is stepped.
AT_ONCE = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--patients", default="adults")
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plant", choices=("simglucose", "fast"), default="simglucose")
    parser.add_argument("--learn", action="store_true", help="also learn each night")
    options = parser.parse_args()
    worlds = [
        choose_world(name, "everyday", options.days, options.seed)
        for name in select_patients(options.patients)
    ]

    started_s, modes, results = time.monotonic(), Counter[str](), {}
    with local_service() as service, ProcessPoolExecutor(AT_ONCE, get_context("spawn")) as pool:
        constant = [
            outcomes(wearer.trace("").glucose_mg_dl) for wearer in live(worlds, arm_named("constant"))
        ]
        service.wait_until_ready()
        runs = pool.map(partial(_over_http, service.url, service.token, options.plant, options.learn), worlds)
        for world, (result, counted) in zip(worlds, runs, strict=True):
            results[world.patient] = result
            modes += counted
            print(f"{world.patient} done at {time.monotonic() - started_s:.0f} s", file=sys.stderr)

    print(f"| person | {' | '.join(FIELDS.values())} |\n|---|{'---:|' * len(FIELDS)}")
    for name, result in results.items():
        _row(name, [result])
    means = _row("**mean**", list(results.values()))
    _row("mean on constant basal", constant)
    met = means["in_range"] >= IN_RANGE_AT_LEAST and means["below_70"] <= BELOW_70_AT_MOST
    target = f"At least {IN_RANGE_AT_LEAST:g}% in range and at most {BELOW_70_AT_MOST:g}% under 70"
    print(f"\n{target}: {'met' if met else 'missed'}.")
    counts = ", ".join(f"{count:,} {mode}" for mode, count in modes.most_common())
    print(f"Days: {options.days}. Seed: {options.seed}. Plant: {options.plant}. Commands: {counts}.")


def _over_http(
    url: str, token: str, plant: PlantName, learn: bool, world: World
) -> tuple[Outcomes, Counter[str]]:
    person = VirtualPerson(world, plant)
    with ServiceClient(url, token, id_for(world.patient)) as client:
        enrol(client, world.therapy)
        modes = Counter(step.command.mode for step in steps_over_http(person, client, learn) if step.command)
    return outcomes(person.trace("").glucose_mg_dl), modes


def _row(name: str, results: list[Outcomes]) -> dict[str, float]:
    means = {field: mean(getattr(result, field) for result in results) for field in FIELDS}
    print(f"| {name} | {' | '.join(f'{value:.1f}' for value in means.values())} |")
    return means


if __name__ == "__main__":
    main()
