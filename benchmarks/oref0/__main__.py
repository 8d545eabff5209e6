"""oref0's outcomes by scenario: `python -m benchmarks.oref0 [SCENARIO...] [--seed N]... [--time]`."""

import argparse

import numpy as np

from benchmarks.oref0 import Driving, Unavailable, decision_seconds, oref0_traces
from controller_core.errors import InvalidInput
from trials.report.scores import score


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.oref0", description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["everyday"])
    parser.add_argument("--seed", type=int, action="append")
    parser.add_argument("--patients", default="all")
    parser.add_argument("--autosens", choices=("rig", "simulator"), default=Driving().autosens)
    parser.add_argument("--time", action="store_true", help="also time untouched oref0's decisions")
    asked = parser.parse_args()
    print("| scenario | seed | in range, % | under 70, % | under 54, % | GRI |\n|---|---|---|---|---|---|")
    try:
        for seed in asked.seed or [1]:
            for scenario in asked.scenarios:
                traces = oref0_traces(scenario, seed, asked.patients, driving=Driving(asked.autosens))
                means = np.mean(
                    [(o.in_range, o.below_70, o.below_54, o.gri) for o in map(score, traces)], axis=0
                )
                print(f"| {scenario} | {seed} |", *(f"{mean:.1f} |" for mean in means), flush=True)
        if asked.time:
            print(f"\nOne decision takes {1000 * np.median(decision_seconds()):.1f} ms (median).")
    except (InvalidInput, Unavailable) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
