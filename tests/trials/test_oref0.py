import shutil
from dataclasses import replace

import numpy as np
import pytest

from choki.app import run
from tests.support.trials import assert_same_traces
from trials.loop import live
from trials.oref0 import Driving, Unavailable, _answers, _arm, oref0_arm
from trials.oref0._install import node_modules
from trials.scenarios.files import load_scenario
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


@pytest.fixture(autouse=True)
def kept(tmp_path, monkeypatch):
    monkeypatch.setattr(_answers, "folder", lambda: tmp_path)
    return tmp_path / "answers.sqlite"


def lived(world, **driving):
    return live([world], oref0_arm(Driving(**driving)))[0].trace("evening")


@pytest.mark.parametrize("microboluses", [False, True])
def test_memoising_and_short_histories_change_no_decision(evening, microboluses):
    fast = lived(evening, microboluses=microboluses)
    untouched = lived(evening, microboluses=microboluses, memoised=False, short_histories=False)
    assert_same_traces([fast], [untouched])
    assert len(set(fast.commanded_u_per_h)) > 10
    unprompted_u = fast.bolus_u[evening.bolused_g == 0]
    assert (unprompted_u.sum() > 1) == microboluses
    assert unprompted_u.max() <= fast.therapy.basal_u_per_h.daily_mean() / 2 + 0.05
    assert not fast.bolus_u[evening.link_lost & (evening.bolused_g == 0)].any()


def test_oref0_has_the_whole_range_and_autosens_takes_effect(evening):
    rig, simulator = lived(evening), lived(evening, autosens="simulator")
    assert rig.basal_u_per_h.min() == 0
    assert rig.basal_u_per_h.max() == pytest.approx(rig.therapy.max_basal_u_per_h, abs=0.025)
    same = rig.basal_u_per_h == simulator.basal_u_per_h
    assert same[:72].all()
    assert not same[72:].all()


def test_a_second_run_comes_from_disk(evening, monkeypatch):
    first = lived(evening, microboluses=True)
    monkeypatch.setattr(_arm, "Node", lambda: pytest.fail("Node.js was started"))
    assert_same_traces([lived(evening, microboluses=True)], [first])


def test_a_run_that_parts_from_a_kept_one_is_as_if_nothing_was_kept(evening):
    first = lived(evening)
    noisier = replace(evening, sensor_error_mg_dl=evening.sensor_error_mg_dl + 30 * (np.arange(STEPS) > 110))
    together = [wearer.trace("evening") for wearer in live([evening, noisier], oref0_arm())]
    assert_same_traces(together, [first, lived(noisier, cached=False)])
    assert together[1].basal_u_per_h.tolist() != first.basal_u_per_h.tolist()


def test_a_damaged_or_full_cache_changes_no_result(evening, kept, monkeypatch):
    kept.write_text("not a database" * 100)
    first = lived(evening)
    kept.unlink()
    monkeypatch.setattr(_answers, "MAX_ANSWERS", 50)
    assert_same_traces([lived(evening), lived(evening)], [first, first])


def test_without_node_one_line_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    assert run(["trial", "--controller", "oref0-smb"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "install Node.js" in line
