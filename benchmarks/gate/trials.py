"""What the closed-loop benchmarks of the gate share: their options, and means over people."""

import argparse
from collections.abc import Sequence

import numpy as np

from controller_core.records import Floats
from trials.arms import Arm
from trials.report.scores import score
from trials.results import Trace, TrialResult
from trials.runner import run_trial
from trials.scenarios.schema import Scenario


def run(
    description: str | None, scenarios: Sequence[str | Scenario], arms: Sequence[str | Arm]
) -> TrialResult:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("scenarios", nargs="*", default=scenarios)
    parser.add_argument("--patients", default="all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--learn-days", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    result = run_trial(controllers=arms, **vars(parser.parse_args()))
    people = len({trace.patient for trace in result.traces})
    print(f"{people} people, {result.days} days after {result.learn_days} of learning, seed {result.seed}.\n")
    return result


def each(traces: Sequence[Trace], outcome: str) -> Floats:
    return np.array([getattr(score(trace), outcome) for trace in traces])


def print_header(*columns: str) -> None:
    print_row(*columns)
    print("|---" * len(columns) + "|")


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
