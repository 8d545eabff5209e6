"""What must hold of any dose: on day one, learned, and with a model that release b814e70 stored."""

import json
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from controller_core import adaptive
from controller_core.cases import case_from_json
from controller_core.decide import decide
from controller_core.decision import Case
from controller_core.optimiser.tuning import DAY_ONE
from controller_core.predictor.parameters import LOWEST, Parameters
from controller_core.records import Boluses
from tests.support.lives import learned, lived, until
from tests.support.situations import NOW_S, codes, history, series, therapy
from trials.arms import arm_named
from trials.loop import live
from trials.scenarios.files import load_scenario
from trials.world import draw_world

AGES_MIN = (0, 5, 20, 45, 90, 150, 240, 300, 360, 480, 720, 1200, 1430)


@cache
def released():
    return case_from_json(
        json.loads((Path(__file__).parents[1] / "recorded/learned-cut.json").read_text())["case"]
    )


@cache
def model_named(name):
    if name == "day one":
        return None
    model = released().model if name == "released" else learned().model
    if name == "weak and fast":
        least = np.isin(Parameters._fields, ("insulin_gain", "insulin_lag_min"))
        values = np.append(np.where(least, LOWEST, model.values[: len(least)]), model.values[len(least) :])
        model = replace(model, values=values, trend=released().model.trend * [1, 1, *[0] * 8])
    return replace(model, learned_under=None)


@pytest.fixture(params=["day one", "learned", "released", "weak and fast"])
def model(request):
    return model_named(request.param)


def steady(level, *last):
    return series(*(level + 2 * np.sin(np.arange(288 - len(last)))), *last)


def wish(model, readings, **records):
    return decide(history(readings, **records), therapy(), model, NOW_S).proposal


def with_bolus(case, age_min, units):
    boluses = Boluses.from_rows([*case.history.boluses.rows(), (case.now_s - 60 * age_min, units)])
    return case._replace(history=replace(case.history, boluses=boluses))


def test_no_reported_bolus_of_any_age_raises_the_command(model):
    day = lived("missed")
    cases = [until(day, day.now_s - 3600 * hour)._replace(model=model) for hour in range(0, 24, 2)]
    cases += [Case(history(steady(level)), therapy(), model, NOW_S) for level in (90, 112, 150, 250)]
    for case in cases:
        later = [with_bolus(case, age_min, units) for age_min in AGES_MIN for units in (0.5, 5, 30)]
        before, *after = (proposal.rate_u_per_h for proposal in adaptive.propose_many([case, *later]))
        assert max(after) <= before + 0.05
        assert min(after) == 0


@pytest.mark.parametrize("reading", [110, 120])
def test_one_reading_after_a_flat_day_moves_the_rate_by_under_half(model, reading):
    assert wish(model, series(*[115] * 287, reading)).rate_u_per_h == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("level", [95, 105, 115])
def test_withheld_basal_is_not_made_up_at_or_under_the_target(model, level):
    for rate in (0, 0.5):
        for minutes in (30, 120, 300):
            for since_min in (0, 5, 30, 60):
                cut = [(-minutes - since_min, rate, minutes)]
                rate_u_per_h = wish(model, steady(level, level), deliveries=cut).rate_u_per_h
                assert rate_u_per_h <= max(1, wish(model, steady(level, level)).rate_u_per_h)


@pytest.mark.parametrize("level", [125, 160, 220])
def test_the_end_of_a_suspension_is_no_reason_to_raise(model, level):
    for minutes, rate in product((30, 120, 300), (0, 0.5)):
        assert wish(model, steady(level), deliveries=[(-minutes, rate, minutes)]).rate_u_per_h <= 1


def test_the_brake_caps_a_raise_and_says_so(model):
    free = wish(model, steady(230))
    assert "brake" not in codes(free.reasons)
    proposals = [wish(model, steady(230), boluses=[(-20, units)]) for units in np.arange(3, 12, 0.25)]
    rates = [proposal.rate_u_per_h for proposal in proposals]
    assert rates == sorted(rates, reverse=True) and rates[-1] == 0
    braked = [proposal for proposal in proposals if "brake" in codes(proposal.reasons)]
    assert braked
    assert all(one.reasons[1].numbers["brake_u_per_h"] == one.rate_u_per_h for one in braked)


def test_no_model_and_no_weights_can_loosen_the_brake():
    reckless = DAY_ONE._replace(aim_mg_dl=-1e4, low_weight=0, central_low_weight=0)
    records = history(steady(150), deliveries=[(-50, 4, 50)])
    cases = [
        Case(records, therapy(), model_named(name), NOW_S) for name in ("day one", "learned", "weak and fast")
    ]
    proposals = adaptive.propose_many(cases, reckless)
    assert all("brake" in codes(proposal.reasons) for proposal in proposals)
    assert [one.rate_u_per_h for one in proposals] == pytest.approx([proposals[0].rate_u_per_h] * 3)
    assert proposals[0].rate_u_per_h < 4


def test_a_rate_on_its_way_back_says_so():
    proposal = wish(None, steady(112), deliveries=[(-5, 4, 5)])
    assert codes(proposal.reasons)[:2] == ["raise", "gradual"]


def test_a_model_of_the_last_release_loads_whole_and_is_used():
    stored = json.loads((Path(__file__).parents[1] / "recorded/learned-cut.json").read_text())["case"][
        "model"
    ]
    case = released()
    assert (stored["format"], case.model.to_json()) == (1, stored)
    own, plain = (adaptive.forecast(one).mean_mg_dl for one in (case, case._replace(model=None)))
    assert np.abs(own - plain).max() > 1


def test_a_blocked_set_does_not_teach_resistance():
    models = [learned(name, "adult#001", 8).model for name in ("blocked", "everyday")]
    world = draw_world(load_scenario("everyday"), "adult#001", 2, seed=101)
    taught, untaught = (one.trace("") for one in live([world] * 2, arm_named("adaptive"), models))
    assert taught.basal_u_per_h.mean() <= 1.05 * untaught.basal_u_per_h.mean()
    assert taught.glucose_mg_dl.min() > 54


def test_day_one_doubts_an_isf_that_the_other_settings_make_unlikely():
    records = history(steady(170), boluses=[(-30, 2)])
    slip, least, usual = (
        decide(records, therapy(isf_mg_dl_per_u=isf), None, NOW_S) for isf in (5, 1200 / (24 + 20), 50)
    )
    assert slip.proposal.rate_u_per_h == pytest.approx(least.proposal.rate_u_per_h)
    doubts = [one.numbers for one in slip.proposal.reasons if one.code == "isf_doubted"]
    assert doubts == [{"isf_mg_dl_per_u": 27.3}]
    assert "isf_doubted" not in codes(least.proposal.reasons + usual.proposal.reasons)
