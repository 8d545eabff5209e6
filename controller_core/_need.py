"""A change of insulin need, as a change of unit.

At 130%, a unit does what 1/1.3 of one usually does. So a controller is shown all insulin divided by the need
of its time, and its answer is multiplied by the need now. That scales basal, ISF and carb ratio together, and
what is learned meanwhile is the person as they usually are.
"""

from dataclasses import replace

import numpy as np

from controller_core import limits
from controller_core.basal_run import _split, basal_run
from controller_core.decision import DECISION_WINDOW_S, STEP_S, Case, Proposal, Reason
from controller_core.records import Boluses, Floats, History, Override, TempBasals


def need_at(history: History, times_s: Floats) -> Floats:
    """The need as a multiple of the therapy's. Exercise sets aside a wish for more insulin."""
    need = _value_at(
        times_s,
        [
            (one.start_s, one.end_s, (one.insulin_percent or 100) / 100)
            for one in history.overrides
            if one.kind == "insulin"
        ],
        1.0,
    )
    highest = _value_at(
        times_s,
        [(one.start_s, one.end_s, 1.0) for one in history.overrides if one.kind == "exercise"],
        np.inf,
    )
    return np.minimum(need, highest)


def _value_at(times_s: Floats, spans: list[tuple[float, float, float]], otherwise: float) -> Floats:
    """Of spans (start, end, value), oldest first, the value of the last one begun, if that has not ended."""
    start_s, end_s, value = np.array([(-np.inf, -np.inf, otherwise), *spans]).T
    last = start_s.searchsorted(times_s, "right") - 1
    return np.where(times_s < end_s[last], value[last], otherwise)


def need_now(history: History, now_s: float) -> float:
    return need_at(history, np.array([now_s])).item() if _has_need(history) else 1.0


def in_usual_units(case: Case) -> Case:
    history, therapy, _, now_s = case
    if not _has_need(history):
        return case
    start_s = min(now_s - DECISION_WINDOW_S, *history.readings.time_s[:1], *history.deliveries.time_s[:1])
    spans_s = np.array([(one.start_s, one.end_s) for one in history.overrides])
    run, *_ = _split(basal_run(history, therapy, start_s, now_s), *spans_s.T)
    from_s, minutes = run.edges_s[:-1], np.diff(run.edges_s) / 60
    deliveries = TempBasals(from_s, run.rate_u_per_h / need_at(history, from_s), minutes)[minutes > 0]
    boluses = Boluses(
        history.boluses.time_s, history.boluses.units / need_at(history, history.boluses.time_s)
    )
    history = replace(
        history,
        boluses=boluses,
        deliveries=deliveries,
        commands=TempBasals.from_rows(),
        pump_reports=(),
        overrides=_targets(history, now_s),
    )
    highest = min(therapy.max_basal_u_per_h / need_now(case.history, now_s), limits.MAX_BASAL_U_PER_H)
    therapy = replace(therapy, max_basal_u_per_h=max(highest, *therapy.basal_u_per_h.values))
    return case._replace(history=history, therapy=therapy)


def in_real_units(proposal: Proposal, case: Case) -> Proposal:
    """For a proposal that was made on `in_usual_units(case)`."""
    need = need_now(case.history, case.now_s)
    if need == 1:
        return proposal
    if forecast := proposal.forecast:
        times_s = np.maximum(forecast.start_s + STEP_S * np.arange(len(forecast.basal_u_per_h)), case.now_s)
        planned = np.minimum(
            forecast.basal_u_per_h * need_at(case.history, times_s), case.therapy.max_basal_u_per_h
        )
        forecast = replace(forecast, basal_u_per_h=planned)
    reasons = [
        replace(
            one, numbers={key: x * need if key.endswith("u_per_h") else x for key, x in one.numbers.items()}
        )
        for one in proposal.reasons
    ]
    message = f"Insulin need is set to {need:.0%}, and the schedule, ISF and carb ratio are scaled to it."
    reasons.append(Reason("insulin_need", message, {"insulin_percent": round(100 * need, 6)}))
    rate_u_per_h = round(proposal.rate_u_per_h * need, 9)
    return replace(proposal, rate_u_per_h=rate_u_per_h, reasons=tuple(reasons), forecast=forecast)


def _has_need(history: History) -> bool:
    return any(one.kind == "insulin" for one in history.overrides)


def _targets(history: History, now_s: float) -> tuple[Override, ...]:
    """The other overrides. The target of an insulin override counts unless one of those asks for a higher."""
    others = History(overrides=tuple(one for one in history.overrides if one.kind != "insulin"))
    own = History(overrides=tuple(one for one in history.overrides if one.kind == "insulin")).override_at(
        now_s
    )
    other = others.override_at(now_s)
    if own is None or own.target_mg_dl is None or (other and other.aim_mg_dl >= own.aim_mg_dl):
        return others.overrides
    return (*others.overrides, Override("target", now_s, own.end_s, own.target_mg_dl))
