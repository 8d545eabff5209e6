"""How long oref0 takes to decide."""

from collections.abc import Sequence

import numpy as np

from benchmarks.oref0.arm import Bridge, Driving, oref0_arm
from controller_core.records import Floats
from trials.arms import Participant
from trials.loop import live
from trials.scenarios.files import load_scenario
from trials.world import draw_world

_TIMED_STEPS = 144


def decision_seconds(patient: str = "adult#001", scenario: str = "everyday", seed: int = 100) -> Floats:
    """Untouched oref0's time for each decision from noon to midnight: insulin on board, meals and the rate.

    Every choice favours oref0: Node.js is running and warm, the records are parsed, there are no more of
    them than the answer needs, and autosens is left out.
    """
    bridges = []

    def start(people: Sequence[Participant]) -> Bridge:
        bridges.append(Bridge(people, Driving(memoised=False)))
        return bridges[0]

    live([draw_world(load_scenario(scenario), patient, 1, seed)], oref0_arm(start))
    return np.array(bridges[0].seconds[-_TIMED_STEPS:])
