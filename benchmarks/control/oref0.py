"""oref0's traces and its speed, for the benchmarks that compare with it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller_core.records import Floats
from trials.loop import live
from trials.oref0 import Driving, Unavailable, oref0_arm
from trials.results import Trace
from trials.runner import run_trial
from trials.scenarios.files import load_scenario
from trials.scenarios.schema import Scenario
from trials.world import draw_world

__all__ = ["Driving", "Unavailable", "decision_seconds", "oref0_arm", "oref0_traces"]

_TIMED_STEPS = 144


def oref0_traces(
    scenario: str | Scenario, seed: int, patients: str | Sequence[str] = "all", **options
) -> list[Trace]:
    """`options` are those of `run_trial`."""
    return list(run_trial([scenario], "oref0", patients, seed=seed, **options).traces)


def decision_seconds(patient: str = "adult#001", scenario: str = "everyday", seed: int = 100) -> Floats:
    """Untouched oref0's time for each decision from noon to midnight: insulin on board, meals and the rate.

    Every choice favours oref0: Node.js is running and warm, the records are parsed, there are no more of
    them than the answer needs, and autosens is left out.
    """
    world = draw_world(load_scenario(scenario), patient, 1, seed)
    driving, bridges = Driving(memoised=False, cached=False), []

    def start(people):
        bridges.append(driving(people))
        return bridges[0]

    live([world], replace(oref0_arm(driving), proposer=start))
    return np.array(bridges[0].seconds[-_TIMED_STEPS:])
