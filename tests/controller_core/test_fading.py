from dataclasses import replace

import numpy as np
import pytest

from controller_core import adaptive
from controller_core.decide import decide
from controller_core.models import model_from_json
from controller_core.predictor._trust import UsualBias
from tests.support.lives import learned, lived, until


def aged(case, days):
    return case._replace(history=replace(case.history, model_since_s=case.now_s - 86400 * days))


def trust(case):
    reasons = {reason.code: reason.numbers for reason in decide(*case).proposal.reasons}
    return reasons["model_faded"]["trust"] if "model_faded" in reasons else None


def moments(case):
    return [until(case, case.now_s - 3600 * hour) for hour in range(0, 48, 2)]


def test_a_model_fades_with_age():
    trusts = [trust(aged(learned(), days)) for days in (-1, 0, 14, 37, 60, 900)]
    assert trusts == [None, None, None, pytest.approx(0.5), 0, 0]
    assert trust(learned()) is trust(aged(lived(), 900)) is None


def test_a_faded_command_lies_between_the_models_and_day_ones():
    for case in moments(learned()):
        full, half, none, plain = (
            decide(*one) for one in (case, aged(case, 37), aged(case, 60), case._replace(model=None))
        )
        assert none.proposal.rate_u_per_h == plain.proposal.rate_u_per_h
        assert none.command.rate_u_per_h == plain.command.rate_u_per_h
        mean = (full.proposal.rate_u_per_h + plain.proposal.rate_u_per_h) / 2
        assert half.proposal.rate_u_per_h == pytest.approx(mean, abs=1e-8)


def test_an_outgrown_model_forecasts_as_day_one_does():
    old, plain = adaptive.forecast(aged(learned(), 60)), adaptive.forecast(lived())
    np.testing.assert_array_equal(old.mean_mg_dl, plain.mean_mg_dl)


def test_a_model_learned_in_an_illness_fades_once_it_is_over():
    ill = learned("resistant")
    assert all(trust(case) is None for case in moments(ill))
    recovered = [trust(case._replace(model=ill.model)) for case in moments(lived("sensitive"))]
    assert None not in recovered
    assert np.mean(recovered) < 0.5


def test_errors_that_were_usual_while_learning_do_not_fade_a_model():
    ill, case = learned("resistant").model, lived("sensitive")
    used_to_it = replace(ill, usual_bias=UsualBias(-15, 14))
    assert trust(case._replace(model=ill)) is not None
    assert trust(case._replace(model=used_to_it)) is None
    assert model_from_json(used_to_it.to_json()).usual_bias == (-15, 14)
    assert ill.usual_bias != UsualBias()


def test_running_under_the_forecast_never_brings_more_insulin():
    ill = learned("resistant").model
    unfading = replace(ill, usual_bias=UsualBias(0, 1e9))
    faded, whole = (
        np.array(
            [decide(*case._replace(model=one)).proposal.rate_u_per_h for case in moments(lived("sensitive"))]
        )
        for one in (ill, unfading)
    )
    assert (faded <= whole + 1e-6).all()
    assert (faded < whole - 0.1).any()
