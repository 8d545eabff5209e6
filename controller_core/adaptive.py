"""The `adaptive` controller: filter the last day, forecast five hours, and plan basal."""

from collections.abc import Sequence

import numpy as np

from controller_core import _planner
from controller_core._planner import Plan, Request, named
from controller_core.decision import STEP_S, Case, Forecast, Learned, Proposal, Reason, SolveStatus
from controller_core.explain import Grounds, _doubts_of_isf, _faded, explain
from controller_core.optimiser.cost import Problem
from controller_core.optimiser.plan import Limits
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor import _trust, learning
from controller_core.predictor.model import AdaptiveModel, day_one_model
from controller_core.predictor.timeline import DAY_STEPS, HORIZON_STEPS, Scale, lay_out
from controller_core.readings import usable
from controller_core.records import Floats, History, Readings
from controller_core.therapy import Therapy

EXERCISE_TARGET_MG_DL = 150.0
# The gate stops raising much sooner. Past this age there is not even a forecast worth showing.
MAX_READING_AGE_S = 3600.0
_ON_SCHEDULE = ("scheduled_mg_dl", "scheduled_low_mg_dl", "scheduled_high_mg_dl")
_NO_READING = Proposal(
    SolveStatus.NO_DATA,
    reasons=(Reason("no_recent_reading", "There is no reading from the last hour to forecast from."),),
)


def propose_many(cases: Sequence[Case], tuning: Tuning | None = None) -> list[Proposal]:
    """`tuning` replaces the MPC's constants, for experiments."""
    # Each step is taken for everyone before the next, which keeps its code in the processor's cache.
    requests = [_request(case) for case in cases]
    plans = iter(_planner.plans(list(filter(None, requests)), tuning))
    return [
        _proposal(case, request, *_trusted(case, request, next(plans), tuning)) if request else _NO_READING
        for case, request in zip(cases, requests, strict=True)
    ]


def forecast(case: Case) -> Forecast | None:
    """The forecast if scheduled basal runs from now on, or None without a recent reading."""
    request = _request(case)
    if request is None:
        return None
    plan = _trusted(case, request, _planner.plans([request], None)[0])[0]
    times_s = request.start_s + STEP_S * np.arange(HORIZON_STEPS + 1)
    rates = np.array([case.therapy.scheduled_u_per_h(time_s) for time_s in times_s])
    band = plan.scheduled_low_mg_dl, plan.scheduled_high_mg_dl
    return Forecast(request.start_s, plan.scheduled_mg_dl, *band, rates)


def problem(case: Case) -> Problem | None:
    """The MPC's problem for a case, to give to another solver. None without a recent reading.

    It is the model's own problem, however far that model has faded.
    """
    request = _request(case)
    return request and _planner.problem(request)


def learn(case: Case) -> Learned:
    if isinstance(case.model, AdaptiveModel):
        return learning.learn(case.history, case.therapy, case.model, case.now_s)
    learned = learning.learn(case.history, case.therapy, None, case.now_s)
    return learned if learned.accepted else Learned(case.model, False, learned.reason)


def warm_up() -> None:
    settings = {"basal_u_per_h": 1, "isf_mg_dl_per_u": 50, "carb_ratio_g_per_u": 10, "max_basal_u_per_h": 4}
    therapy = Therapy.from_json({"timezone": "UTC", **settings})
    propose_many([Case(History(Readings.from_rows([(1e9, 120)])), therapy, None, 1e9)])


def _request(case: Case) -> Request | None:
    history, therapy, given, now_s = case
    model = given if isinstance(given, AdaptiveModel) else day_one_model()
    readings = usable(history.readings, now_s - MAX_READING_AGE_S - (DAY_STEPS + 6) * STEP_S, now_s)
    if len(readings) == 0 or readings.time_s[-1] < now_s - MAX_READING_AGE_S:
        return None
    newest_s = float(readings.time_s[-1])
    scale = model._scale_for(therapy)
    rows = lay_out(history, readings, therapy, scale, newest_s - DAY_STEPS * STEP_S, _planner.STEPS, now_s)
    limits = Limits(Scale.of(therapy).basal_u_per_h, therapy.max_basal_u_per_h, _target_mg_dl(case))
    return Request(model, newest_s, rows, limits)


def _target_mg_dl(case: Case) -> float:
    override = case.history.override_at(case.now_s)
    if override and override.target_mg_dl is not None:
        return override.target_mg_dl
    if override and override.kind == "exercise":
        return max(EXERCISE_TARGET_MG_DL, case.therapy.target_mg_dl)
    return case.therapy.target_mg_dl


def _trusted(case: Case, request: Request, own: Floats, tuning: Tuning | None = None) -> tuple[Plan, float]:
    """The plan and the trust in the model. The model's `own` plan becomes day one's as the model fades."""
    plan = named(own)
    if request.model is day_one_model():
        return plan, 1.0
    since_s, usual = case.history.model_since_s, request.model.usual_bias
    bias_mg_dl = plan.bias_mg_dl if plan.finite else usual.mean_mg_dl
    of_age = 1.0 if since_s is None else _trust.trust_at_age(case.now_s - since_s)
    trust = of_age * _trust.trust_after_errors(bias_mg_dl, usual)
    if trust == 1:
        return plan, 1.0
    plain = _request(case._replace(model=None))
    assert plain is not None
    (day_one,) = _planner.plans([plain], tuning)
    aged, faded = (named(day_one + t * (own - day_one) if t else day_one) for t in (of_age, trust))
    # Glucose that runs under the forecast must never bring more insulin, as day one's plan might.
    if bias_mg_dl < usual.mean_mg_dl and aged.basal_u_per_h[0] < faded.basal_u_per_h[0]:
        return aged._replace(**{name: getattr(faded, name) for name in _ON_SCHEDULE}), trust
    return faded, trust


def _proposal(case: Case, request: Request, plan: Plan, trust: float) -> Proposal:
    regressor = tuple(plan.regressor.tolist())
    if plan.finite != 1:
        return Proposal(SolveStatus.NOT_FINITE)
    if plan.converged != 1:
        return Proposal(SolveStatus.NOT_CONVERGED, regressor=regressor)
    band = plan.planned_low_mg_dl, plan.planned_high_mg_dl
    shown = Forecast(request.start_s, plan.planned_mg_dl, *band, plan.basal_u_per_h)
    # The last bit of a product must not cost a whole pump step when the gate rounds down.
    rate = min(round(plan.basal_u_per_h.item(0), 9), case.therapy.max_basal_u_per_h)
    personal = bool(request.model.days and trust)
    grounds = Grounds(
        request.limits.target_mg_dl,
        plan.unclipped_ahead_mg_dl,
        plan.cautious_ahead_mg_dl,
        plan.correction_ahead_mg_dl,
        plan.sensitivity,
        plan.braked > 0.5,
        plan.last_u_per_h,
        personal,
    )
    reasons = explain(case, rate, grounds) + ((_faded(trust),) if trust < 1 else ())
    if not personal:
        reasons += _doubts_of_isf(Scale.of(case.therapy))
    return Proposal(SolveStatus.SOLVED, rate, reasons, regressor, shown)
