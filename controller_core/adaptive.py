"""The `adaptive` controller: filter the last day, forecast five hours, and plan basal."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller_core import limits
from controller_core.decision import STEP_S, Case, Forecast, Learned, Proposal, Reason, SolveStatus
from controller_core.explain import explain
from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.optimiser.cost import BLOCKS, Problem
from controller_core.optimiser.newton import solve
from controller_core.optimiser.plan import Limits, Setting, set_up
from controller_core.optimiser.tuning import Tuning, tuning_after
from controller_core.predictor import learning
from controller_core.predictor.forecast import Prediction, Predictor, band_scale, predict
from controller_core.predictor.model import AdaptiveModel, day_one_model
from controller_core.predictor.outlook import REGRESSOR
from controller_core.predictor.prior import Prior, Situation, first_tracker, track
from controller_core.predictor.timeline import DAY_STEPS, HORIZON_STEPS, Scale, Timeline, lay_out
from controller_core.readings import usable
from controller_core.records import Floats, History, Readings
from controller_core.therapy import Therapy

EXERCISE_TARGET_MG_DL = 150.0
# The gate stops raising much sooner. Past this age there is not even a forecast worth showing.
MAX_READING_AGE_S = 3600.0
_STEPS = DAY_STEPS + HORIZON_STEPS


class _Request(NamedTuple):
    model: AdaptiveModel
    start_s: float
    reading_mg_dl: float
    target_mg_dl: float
    numbers: Floats  # the timeline's rows, then `Limits`, then `Tuning`: one array is quickest to hand over


def propose_many(cases: Sequence[Case]) -> list[Proposal]:
    requests = [_request(case) for case in cases]
    answers = [request and _plan(request.model.predictor, request.numbers) for request in requests]
    return [_proposal(*parts) for parts in zip(cases, requests, answers, strict=True)]


def forecast(case: Case) -> Forecast | None:
    """The forecast if scheduled basal runs from now on, or None without a recent reading."""
    request = _request(case)
    if request is None:
        return None
    answer = np.asarray(_plan(request.model.predictor, request.numbers))
    times_s = request.start_s + STEP_S * np.arange(HORIZON_STEPS)
    rates = np.array([case.therapy.scheduled_u_per_h(time_s) for time_s in times_s])
    return _forecast(request, answer[0], answer[4:6], rates)


def problem(case: Case) -> Problem | None:
    """The MPC's problem for a case, to give to another solver. None without a recent reading."""
    request = _request(case)
    return request and _problem(request.model.predictor, request.numbers)


def learn(case: Case) -> Learned:
    if isinstance(case.model, AdaptiveModel):
        return learning.learn(case.history, case.therapy, case.model, case.now_s)
    learned = learning.learn(case.history, case.therapy, None, case.now_s)
    return learned if learned.accepted else Learned(case.model, False, learned.reason)


def warm_up() -> None:
    settings = {"basal_u_per_h": 1, "isf_mg_dl_per_u": 50, "carb_ratio_g_per_u": 10, "max_basal_u_per_h": 4}
    therapy = Therapy.from_json({"timezone": "UTC", **settings})
    propose_many([Case(History(Readings.from_rows([(1e9, 120)])), therapy, None, 1e9)])


def _request(case: Case) -> _Request | None:
    history, therapy, given, now_s = case
    model = given if isinstance(given, AdaptiveModel) else day_one_model()
    readings = usable(history.readings, now_s - MAX_READING_AGE_S - (DAY_STEPS + 6) * STEP_S, now_s)
    if len(readings) == 0 or readings.time_s[-1] < now_s - MAX_READING_AGE_S:
        return None
    newest_s = float(readings.time_s[-1])
    rows = lay_out(
        history, readings, therapy, model.learned_under, newest_s - DAY_STEPS * STEP_S, _STEPS, now_s
    )
    target_mg_dl = _target_mg_dl(case)
    bounds = (Scale.of(therapy).basal_u_per_h, therapy.max_basal_u_per_h, target_mg_dl)
    numbers = np.concatenate((rows.ravel(), bounds, _tuning(model.days)))
    return _Request(model, newest_s, float(rows[0, DAY_STEPS - 1]), target_mg_dl, numbers)


@lru_cache(maxsize=4096)
def _tuning(days: float) -> Floats:
    return np.array(tuning_after(days))


def _target_mg_dl(case: Case) -> float:
    override = case.history.override_at(case.now_s)
    if override and override.target_mg_dl is not None:
        return override.target_mg_dl
    if override and override.kind == "exercise":
        return max(EXERCISE_TARGET_MG_DL, case.therapy.target_mg_dl)
    return case.therapy.target_mg_dl


def _set_up(predictor: Predictor, numbers: Array) -> tuple[Prediction, Setting, Limits]:
    size = len(Timeline._fields) * _STEPS
    rows = numbers[:size].reshape(-1, _STEPS)
    bounds, tuning = Limits(*numbers[size : size + 3]), Tuning(*numbers[size + 3 :])

    @one_kernel
    def filtered(prior: Prior, past: Array) -> Situation:
        return track(prior, Timeline(*past), first_tracker(prior))[0].situation

    ahead = Timeline(*rows[:, DAY_STEPS:])
    prediction = predict(predictor, filtered(predictor.prior, rows[:, :DAY_STEPS]), ahead)
    return prediction, set_up(predictor, prediction, ahead, bounds, tuning), bounds


_problem = jax.jit(lambda predictor, numbers: _set_up(predictor, numbers)[1].problem)


@jax.jit
def _plan(predictor: Predictor, numbers: Array) -> Array:
    """Rows for each step ahead: glucose under the schedule, planned, and cautious; rates; the band; the rest."""
    prediction, setting, bounds = _set_up(predictor, numbers)
    solution = one_kernel(solve)(setting.problem)
    change = solution.moves @ setting.effect - setting.of_schedule
    rest = jnp.concatenate(
        (jnp.array([solution.converged, prediction.outlook.sensitivity]), prediction.regressor)
    )
    return jnp.vstack(
        (
            prediction.reading_mg_dl,
            prediction.reading_mg_dl + change,
            setting.cautious,
            bounds.mean_basal_u_per_h * (solution.moves @ BLOCKS),
            predictor.band,
            prediction.correction,
            jnp.pad(rest, (0, HORIZON_STEPS - len(rest))),
        )
    )


def _proposal(case: Case, request: _Request | None, answer: Array | None) -> Proposal:
    if request is None:
        reason = Reason("no_recent_reading", "There is no reading from the last hour to forecast from.")
        return Proposal(SolveStatus.NO_DATA, reasons=(reason,))
    table = np.asarray(answer)
    if not np.isfinite(table).all():
        return Proposal(SolveStatus.NOT_FINITE)
    scheduled, planned, cautious, rates, _, _, correction, rest = table
    converged, sensitivity, *regressor = rest[: 2 + len(REGRESSOR)].tolist()
    if not converged:
        return Proposal(SolveStatus.NOT_CONVERGED, regressor=tuple(regressor))
    # The last bit of a product must not cost a whole pump step when the gate rounds down.
    rate = min(round(float(rates[0]), 9), case.therapy.max_basal_u_per_h)
    reasons = explain(case, rate, request.target_mg_dl, scheduled, cautious, correction, sensitivity)
    shown = _forecast(request, planned, table[4:6], rates)
    return Proposal(SolveStatus.SOLVED, rate, reasons, tuple(regressor), shown)


def _forecast(request: _Request, mean_mg_dl: Floats, band: Floats, rates_u_per_h: Floats) -> Forecast:
    table = np.empty((4, HORIZON_STEPS + 1))
    table[:3, 0], table[0, 1:] = request.reading_mg_dl, mean_mg_dl
    table[1:3, 1:] = mean_mg_dl + band * band_scale(mean_mg_dl)
    # A sensor shows nothing beyond these, and a linear model far beyond them means nothing.
    np.minimum(np.maximum(table[:3], limits.SENSOR_LOW_MG_DL), limits.SENSOR_HIGH_MG_DL, out=table[:3])
    table[3, :-1], table[3, -1] = rates_u_per_h, rates_u_per_h[-1]
    return Forecast(request.start_s, *table)
