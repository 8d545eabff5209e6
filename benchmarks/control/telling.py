"""Whether it helps to tell the loop of an illness or a slow meal: `python -m benchmarks.control.telling`.

The same people live the same days twice, with the same boluses. Untold, the illness has no override, and the
slow meal is logged as if it were eaten at once.
"""

import argparse

import numpy as np
from scipy.stats import t

from benchmarks.gate.trials import each, print_header, print_row
from controller_core.records import Floats
from trials.runner import run_trial
from trials.scenarios.files import load_scenario
from trials.scenarios.schema import Scenario

OUTCOMES = {"gri": "GRI", "below_70": "% under 70", "below_54": "% under 54"}


def untold(scenario: Scenario) -> Scenario:
    needs = tuple(need.model_copy(update={"announced": False}) for need in scenario.needs)
    announcement = scenario.announcement.model_copy(update={"duration": False})
    return scenario.model_copy(update={"name": "untold", "needs": needs, "announcement": announcement})


def compared(told: Floats, not_told: Floats) -> str:
    """With the 95% interval of the difference over people."""
    difference = told - not_told
    half = t.ppf(0.975, len(told) - 1) * difference.std(ddof=1) / np.sqrt(len(told))
    return f"{not_told.mean():.2f} → {told.mean():.2f} ({difference.mean():+.2f} ± {half:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", default="all")
    parser.add_argument("--plant", default="fast")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--learn-days", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    options = vars(parser.parse_args())
    print_header("untold → told", *OUTCOMES.values(), "people whose GRI is over 1 worse when told")
    for name in ("illness", "pizza"):
        scenario = load_scenario(name)
        result = run_trial([scenario, untold(scenario)], "adaptive", **options)
        told, not_told = (result.select(played, "adaptive") for played in (name, "untold"))
        worse = [
            trace.patient
            for trace, by in zip(told, each(told, "gri") - each(not_told, "gri"), strict=True)
            if by > 1
        ]
        cells = (compared(each(told, outcome), each(not_told, outcome)) for outcome in OUTCOMES)
        print_row(f"`{name}`", *cells, ", ".join(worse) or "none")


if __name__ == "__main__":
    main()
