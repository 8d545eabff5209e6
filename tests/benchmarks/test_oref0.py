from dataclasses import replace

import numpy as np
import pytest

from benchmarks.oref0 import Driving, NotCached, Unavailable, oref0_arm, oref0_traces
from benchmarks.oref0.install import node_modules
from trials.loop import live
from trials.scenarios.files import load_scenario, scenario_from_dict
from trials.world import draw_world

STEPS = 156


@pytest.fixture(scope="module", autouse=True)
def installed():
    try:
        node_modules()
    except Unavailable as error:
        pytest.skip(str(error))


@pytest.fixture(scope="module")
def evening():
    """13 hours from 14:00, with two close meals, a sensor gap, a lost link, and autosens from 20:00."""
    world = draw_world(load_scenario("resistant"), "adolescent#002", 2, 100)
    arrays = {k: v[168 : 168 + STEPS].copy() for k, v in vars(world).items() if isinstance(v, np.ndarray)}
    for name in ("carbs_g", "announced_g", "bolused_g"):
        arrays[name][[40, 84]] = 30
    arrays["sensor_silent"][96:102] = arrays["link_lost"][20:32] = True
    return replace(world, start_s=world.start_s + 14 * 3600, **arrays)


def lived(world, driving):
    return live([world], oref0_arm(driving))[0].trace("evening")


def test_memoising_and_short_histories_change_no_decision(evening):
    fast, untouched = (
        lived(evening, Driving()),
        lived(evening, Driving(memoised=False, short_histories=False)),
    )
    assert fast.commanded_u_per_h.tolist() == untouched.commanded_u_per_h.tolist()
    assert len(set(fast.commanded_u_per_h)) > 10


def test_oref0_has_the_whole_range_and_autosens_takes_effect(evening):
    rig, simulator = lived(evening, Driving("rig")), lived(evening, Driving("simulator"))
    assert rig.basal_u_per_h.min() == 0
    assert rig.basal_u_per_h.max() == pytest.approx(rig.therapy.max_basal_u_per_h, abs=0.025)
    same = rig.basal_u_per_h == simulator.basal_u_per_h
    assert same[:72].all()
    assert not same[72:].all()


def test_traces_are_kept_until_the_world_changes(tmp_path):
    asked = {"patients": "adult#001", "days": 1, "folder": tmp_path}
    (first,) = oref0_traces("sensitive", 100, **asked)
    (again,) = oref0_traces("sensitive", 100, run=False, **asked)
    assert (again.scenario, again.controller, again.therapy) == ("sensitive", "oref0", first.therapy)
    assert again.glucose_mg_dl.tolist() == first.glucose_mg_dl.tolist()
    noisier = scenario_from_dict({"extends": "sensitive", "sensor": {"noise_sd_mg_dl": 2}})
    for scenario, seed in (("sensitive", 101), (noisier, 100)):
        with pytest.raises(NotCached):
            oref0_traces(scenario, seed, run=False, **asked)
