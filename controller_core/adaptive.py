"""The `adaptive` controller: filter the last day, forecast five hours, and plan basal."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller_core.decision import STEP_S, Case, Forecast, Learned, Proposal, Reason, SolveStatus
from controller_core.explain import Grounds, _faded, explain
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
# The rows of `_plan`'s table: the planned forecast with its band and rates, the same under the schedule,
# three rows of grounds, and single numbers.
_SCHEDULED, _AHEAD, _REST = slice(4, 7), 7, 10
_FINITE, _CONVERGED, _SENSITIVITY, _BIAS, _BRAKED, _LAST, _REGRESSOR = range(7)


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
    mean, low, high = _trusted_plan(case, request)[0][_SCHEDULED]
    times_s = request.start_s + STEP_S * np.arange(HORIZON_STEPS + 1)
    rates = np.array([case.therapy.scheduled_u_per_h(time_s) for time_s in times_s])
    return Forecast(request.start_s, mean, low, high, rates)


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
    rows = lay_out(
        history, readings, therapy, model.learned_under, newest_s - DAY_STEPS * STEP_S, _STEPS, now_s
    )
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
    """One table, since each array handed back costs time: see `_SCHEDULED`, `_AHEAD` and `_REST`."""
    prediction, setting, bounds, bias_mg_dl = _set_up(predictor, numbers)
    solution = one_kernel(solve)(setting.problem)
    scheduled, rates = prediction.reading_mg_dl, bounds.mean_basal_u_per_h * (solution.moves @ BLOCKS)
    planned = scheduled + solution.moves @ setting.effect - setting.of_schedule
    finite = jnp.isfinite(planned + setting.cautious + rates).all()
    wants_more = derivatives(setting.problem, solution.moves)[0][0] < 0
    braked = wants_more & (solution.moves[0] > setting.brake - TOLERANCE)
    last_u_per_h = bounds.mean_basal_u_per_h * setting.last
    state = jnp.array(
        [finite, solution.converged, prediction.outlook.sensitivity, bias_mg_dl, braked, last_u_per_h]
    )
    rest = jnp.concatenate((state, prediction.regressor))
    ahead = jnp.stack((scheduled, setting.cautious, prediction.correction))
    return jnp.vstack(
        (
            with_band(predictor, setting.reading_mg_dl, planned, prediction.doubt),
            jnp.append(rates, rates[-1]),
            with_band(predictor, setting.reading_mg_dl, scheduled, prediction.doubt),
            jnp.pad(ahead, ((0, 0), (0, 1)), "edge"),
            jnp.pad(rest, (0, HORIZON_STEPS + 1 - len(rest))),
        )
    )


def _trusted_plan(case: Case, request: _Request, tuning: Tuning | None = None) -> tuple[Floats, float]:
    """`_plan`'s table and the trust in the model. The plan is day one's as far as the model has faded."""
    table = np.asarray(_plan(request.model.predictor, request.numbers))
    if request.model is day_one_model():
        return table, 1.0
    since_s = case.history.model_since_s
    trust = 1.0 if since_s is None else _trust.trust_at_age(case.now_s - since_s)
    if table.item(_REST, _FINITE):
        trust *= _trust.trust_after_errors(table.item(_REST, _BIAS))
    if trust == 1:
        return table, 1.0
    plain = _request(case._replace(model=None), tuning)
    assert plain is not None
    day_one = np.asarray(_plan(plain.model.predictor, plain.numbers))
    return (day_one + trust * (table - day_one) if trust else day_one), trust


def _proposal(case: Case, tuning: Tuning | None) -> Proposal:
    request = _request(case, tuning)
    if request is None:
        reason = Reason("no_recent_reading", "There is no reading from the last hour to forecast from.")
        return Proposal(SolveStatus.NO_DATA, reasons=(reason,))
    table, trust = _trusted_plan(case, request, tuning)
    rest = table[_REST].tolist()
    regressor = tuple(rest[_REGRESSOR : _REGRESSOR + len(REGRESSOR)])
    if rest[_FINITE] != 1:
        return Proposal(SolveStatus.NOT_FINITE)
    if rest[_CONVERGED] != 1:
        return Proposal(SolveStatus.NOT_CONVERGED, regressor=regressor)
    shown = Forecast(request.start_s, table[0], table[1], table[2], table[3])
    # The last bit of a product must not cost a whole pump step when the gate rounds down.
    rate = min(round(shown.basal_u_per_h.item(0), 9), case.therapy.max_basal_u_per_h)
    grounds = Grounds(
        request.target_mg_dl,
        table[_AHEAD],
        table[_AHEAD + 1],
        table[_AHEAD + 2],
        rest[_SENSITIVITY],
        rest[_BRAKED] > 0.5,
        rest[_LAST],
    )
    reasons = explain(case, rate, grounds) + ((_faded(trust),) if trust < 1 else ())
    return Proposal(SolveStatus.SOLVED, rate, reasons, regressor, shown)
