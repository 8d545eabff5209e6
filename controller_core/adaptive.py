"""The `adaptive` controller: filter the last day, forecast five hours, and plan basal."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from controller_core.decision import STEP_S, Case, Forecast, Learned, Proposal, Reason, SolveStatus
from controller_core.explain import Grounds, _doubts_of_isf, _faded, explain
from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.optimiser.cost import BLOCKS, Problem, derivatives
from controller_core.optimiser.newton import TOLERANCE, solve
from controller_core.optimiser.plan import Limits, Setting, set_up
from controller_core.optimiser.tuning import Tuning, tuning_after
from controller_core.predictor import _trust, learning
from controller_core.predictor._past import filtered
from controller_core.predictor.forecast import Prediction, Predictor, predict, with_band
from controller_core.predictor.model import AdaptiveModel, day_one_model
from controller_core.predictor.outlook import REGRESSOR
from controller_core.predictor.timeline import DAY_STEPS, HORIZON_STEPS, Scale, Timeline, lay_out
from controller_core.readings import usable
from controller_core.records import Floats, History, Readings
from controller_core.therapy import Therapy

EXERCISE_TARGET_MG_DL = 150.0
# The gate stops raising much sooner. Past this age there is not even a forecast worth showing.
MAX_READING_AGE_S = 3600.0
_STEPS = DAY_STEPS + HORIZON_STEPS


class _Plan(NamedTuple):
    """Each array runs from the newest reading to the horizon, or a step less if it is marked as ahead."""

    planned_mg_dl: Any
    planned_low_mg_dl: Any
    planned_high_mg_dl: Any
    basal_u_per_h: Any
    scheduled_mg_dl: Any  # the forecast if scheduled basal runs
    scheduled_low_mg_dl: Any
    scheduled_high_mg_dl: Any
    unclipped_ahead_mg_dl: Any  # the same, even where a sensor could not show it
    cautious_ahead_mg_dl: Any
    correction_ahead_mg_dl: Any
    regressor: Any
    finite: Any  # from here on, single numbers
    converged: Any
    sensitivity: Any
    bias_mg_dl: Any
    braked: Any
    last_u_per_h: Any


# Each array that JAX hands back costs time, so a plan travels as one. These are its parts' places in that.
_ENDS = np.cumsum([0, *[HORIZON_STEPS + 1] * 7, *[HORIZON_STEPS] * 3, len(REGRESSOR)]).tolist()
_PLACES = _Plan(*(slice(*ends) for ends in pairwise(_ENDS)), *range(_ENDS[-1], _ENDS[-1] + 6))
_ON_SCHEDULE = ("scheduled_mg_dl", "scheduled_low_mg_dl", "scheduled_high_mg_dl")


class _Request(NamedTuple):
    model: AdaptiveModel
    start_s: float
    target_mg_dl: float
    numbers: Floats  # the timeline's rows, then `Limits`, then `Tuning`: one array is quickest to hand over


def propose_many(cases: Sequence[Case], tuning: Tuning | None = None) -> list[Proposal]:
    """`tuning` replaces the MPC's constants, for experiments."""
    return [_proposal(case, tuning) for case in cases]


def forecast(case: Case) -> Forecast | None:
    """The forecast if scheduled basal runs from now on, or None without a recent reading."""
    request = _request(case)
    if request is None:
        return None
    plan = _trusted_plan(case, request)[0]
    times_s = request.start_s + STEP_S * np.arange(HORIZON_STEPS + 1)
    rates = np.array([case.therapy.scheduled_u_per_h(time_s) for time_s in times_s])
    band = plan.scheduled_low_mg_dl, plan.scheduled_high_mg_dl
    return Forecast(request.start_s, plan.scheduled_mg_dl, *band, rates)


def problem(case: Case) -> Problem | None:
    """The MPC's problem for a case, to give to another solver. None without a recent reading.

    It is the model's own problem, however far that model has faded.
    """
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


def _request(case: Case, tuning: Tuning | None = None) -> _Request | None:
    history, therapy, given, now_s = case
    model = given if isinstance(given, AdaptiveModel) else day_one_model()
    readings = usable(history.readings, now_s - MAX_READING_AGE_S - (DAY_STEPS + 6) * STEP_S, now_s)
    if len(readings) == 0 or readings.time_s[-1] < now_s - MAX_READING_AGE_S:
        return None
    newest_s = float(readings.time_s[-1])
    scale = model._scale_for(therapy)
    rows = lay_out(history, readings, therapy, scale, newest_s - DAY_STEPS * STEP_S, _STEPS, now_s)
    target_mg_dl = _target_mg_dl(case)
    bounds = (Scale.of(therapy).basal_u_per_h, therapy.max_basal_u_per_h, target_mg_dl)
    numbers = np.concatenate((rows.ravel(), bounds, tuning or _tuning(model.days)))
    return _Request(model, newest_s, target_mg_dl, numbers)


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


def _set_up(predictor: Predictor, numbers: Array) -> tuple[Prediction, Setting, Limits, Array]:
    size = len(Timeline._fields) * _STEPS
    rows = numbers[:size].reshape(-1, _STEPS)
    bounds, tuning = Limits(*numbers[size : size + 3]), Tuning(*numbers[size + 3 :])
    behind, ahead = Timeline(*rows[:, :DAY_STEPS]), Timeline(*rows[:, DAY_STEPS:])
    along = filtered(predictor.prior, rows[:, :DAY_STEPS])
    now = along.newest
    prediction = predict(predictor, now.situation, ahead, now.surplus_lags)
    setting = set_up(predictor, prediction, ahead, bounds, tuning, (behind, now))
    return prediction, setting, bounds, _trust.bias_mg_dl(predictor, behind, along.situation)


_problem = jax.jit(lambda predictor, numbers: _set_up(predictor, numbers)[1].problem)


@jax.jit
def _plan(predictor: Predictor, numbers: Array) -> Array:
    """A `_Plan`, as one array."""
    prediction, setting, bounds, bias_mg_dl = _set_up(predictor, numbers)
    solution = one_kernel(solve)(setting.problem)
    scheduled, rates = prediction.reading_mg_dl, bounds.mean_basal_u_per_h * (solution.moves @ BLOCKS)
    planned = scheduled + solution.moves @ setting.effect - setting.of_schedule
    wants_more = derivatives(setting.problem, solution.moves)[0][0] < 0
    plan = _Plan._make(
        (
            *with_band(predictor, setting.reading_mg_dl, planned, prediction.doubt),
            jnp.append(rates, rates[-1]),
            *with_band(predictor, setting.reading_mg_dl, scheduled, prediction.doubt),
            *(scheduled, setting.cautious, prediction.correction, prediction.regressor),
            jnp.isfinite(planned + setting.cautious + rates).all(),
            *(solution.converged, prediction.outlook.sensitivity, bias_mg_dl),
            wants_more & (solution.moves[0] > setting.brake - TOLERANCE),
            bounds.mean_basal_u_per_h * setting.last,
        )
    )
    return jnp.hstack(plan)


def _trusted_plan(case: Case, request: _Request, tuning: Tuning | None = None) -> tuple[_Plan, float]:
    """The plan and the trust in the model. The plan is day one's as far as the model has faded."""
    own = np.asarray(_plan(request.model.predictor, request.numbers))
    if request.model is day_one_model():
        return _named(own), 1.0
    since_s, usual = case.history.model_since_s, request.model.usual_bias
    bias_mg_dl = own.item(_PLACES.bias_mg_dl) if own.item(_PLACES.finite) else usual.mean_mg_dl
    of_age = 1.0 if since_s is None else _trust.trust_at_age(case.now_s - since_s)
    trust = of_age * _trust.trust_after_errors(bias_mg_dl, usual)
    if trust == 1:
        return _named(own), 1.0
    plain = _request(case._replace(model=None), tuning)
    assert plain is not None
    day_one = np.asarray(_plan(plain.model.predictor, plain.numbers))
    aged, faded = (_named(day_one + t * (own - day_one) if t else day_one) for t in (of_age, trust))
    # Glucose that runs under the forecast must never bring more insulin, as day one's plan might.
    if bias_mg_dl < usual.mean_mg_dl and aged.basal_u_per_h[0] < faded.basal_u_per_h[0]:
        return aged._replace(**{name: getattr(faded, name) for name in _ON_SCHEDULE}), trust
    return faded, trust


def _named(numbers: Floats) -> _Plan:
    return _Plan._make([numbers[place] for place in _PLACES])


def _proposal(case: Case, tuning: Tuning | None) -> Proposal:
    request = _request(case, tuning)
    if request is None:
        reason = Reason("no_recent_reading", "There is no reading from the last hour to forecast from.")
        return Proposal(SolveStatus.NO_DATA, reasons=(reason,))
    plan, trust = _trusted_plan(case, request, tuning)
    regressor = tuple(plan.regressor.tolist())
    if plan.finite != 1:
        return Proposal(SolveStatus.NOT_FINITE)
    if plan.converged != 1:
        return Proposal(SolveStatus.NOT_CONVERGED, regressor=regressor)
    band = plan.planned_low_mg_dl, plan.planned_high_mg_dl
    shown = Forecast(request.start_s, plan.planned_mg_dl, *band, plan.basal_u_per_h)
    # The last bit of a product must not cost a whole pump step when the gate rounds down.
    rate = min(round(plan.basal_u_per_h.item(0), 9), case.therapy.max_basal_u_per_h)
    grounds = Grounds(
        request.target_mg_dl,
        plan.unclipped_ahead_mg_dl,
        plan.cautious_ahead_mg_dl,
        plan.correction_ahead_mg_dl,
        float(plan.sensitivity),
        bool(plan.braked > 0.5),
        float(plan.last_u_per_h),
    )
    reasons = explain(case, rate, grounds) + ((_faded(trust),) if trust < 1 else ())
    if not (request.model.days and trust):
        reasons += _doubts_of_isf(Scale.of(case.therapy))
    return Proposal(SolveStatus.SOLVED, rate, reasons, regressor, shown)
