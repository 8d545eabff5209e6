"""Simulated people's histories, lived once and shared by the tests of `adaptive`."""

from functools import cache

from controller_core.decide import learn
from controller_core.decision import STEP_S, Case
from trials.arms import arm_named
from trials.loop import live
from trials.scenarios.files import load_scenario
from trials.world import draw_world


@cache
def lived(scenario="everyday", patient="adult#001", days=4):
    """The case at the end of some days under `adaptive`, without a model."""
    world = draw_world(load_scenario(scenario), patient, days, seed=100)
    (wearer,) = live([world], arm_named("adaptive"))
    now_s = world.start_s + (288 * days - 1) * STEP_S
    return Case(wearer.ledger.between(world.start_s, now_s), wearer.therapy, None, now_s)


@cache
def learned(*args):
    """The same with the model that those days teach."""
    case = lived(*args)
    result = learn(*case)
    assert result.accepted, result.reason
    return case._replace(model=result.model)


def until(case, now_s):
    """The case as it stood at an earlier time."""
    names = ("readings", "meals", "boluses", "deliveries", "commands")
    columns = [getattr(case.history, name).between(0, now_s - (name in names[3:])) for name in names]
    return case._replace(history=type(case.history)(*columns), now_s=now_s)
