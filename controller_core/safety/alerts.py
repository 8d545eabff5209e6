"""What a person should be told now. An alert is open for as long as its condition holds."""

import math
from itertools import pairwise

import numpy as np

from controller_core import limits
from controller_core.basal_run import basal_run
from controller_core.decision import STEP_S, Decision, Mode, Reason
from controller_core.records import History
from controller_core.safety import sensor
from controller_core.safety.sensor import Trace
from controller_core.therapy import Therapy

# Long enough to see a lasting high across a gap in the readings.
LOOK_BACK_S = 3 * 3600.0
# A low or a high does not end because the sensor has gone quiet.
OUTLASTS_SENSOR_S = 30 * 60.0

# Further ahead than an hour, a cut in basal can still prevent a low without food.
FORECAST_AHEAD_S = 60 * 60.0
# Food should turn glucose clear of the limit, not on it.
RESCUE_TO_MG_DL = 90.0
# Less does nothing that a sensor can see. More at once overshoots: eat, wait, and look again.
RESCUE_RANGE_G = (5, 40)
# The usual treatment of a low that has begun.
TREATMENT_G = 15

# The consensus "extended hyperglycaemia": over 250 mg/dL for two hours.
HIGH_MG_DL = 250.0
HIGH_FOR_S = 120 * 60.0

# Insulin given between these two ages has had time to show.
SHOWN_AGES_S = (4 * 3600.0, 3600.0)
# Insulin that should have lowered glucose by the first, and has not by the second, may not be going in.
EXPECTED_FALL_MG_DL = 50.0
SEEN_FALL_MG_DL = 30.0

# It takes two long intervals in a row to tell a slow sensor from a gap.
SLOW_READINGS = 3

# Four five-minute commands in a row without a report are more than a lost message.
PUMP_SILENT_S = 20 * 60.0


def open_alerts(history: History, therapy: Therapy, now_s: float, decision: Decision | None) -> list[Reason]:
    """The open alerts, most urgent first. `decision` is the newest one; once it has expired it is ignored.

    The codes are `low`, `predicted_low`, `suspected_blockage`, `lasting_high`, `stale_sensor`,
    `stuck_sensor`, `silent_pump` and `fallback`. The first two carry `carbs_g`.
    """
    if decision and now_s >= decision.time_s + 60 * decision.command.duration_min:
        decision = None
    trace = sensor.recent(history.readings, now_s, LOOK_BACK_S)
    stale = None if _next_reading_due(trace, now_s) else sensor.stale(trace, now_s)
    alerts: list[Reason | None] = []
    if trace.time_s and now_s - trace.time_s[-1] <= OUTLASTS_SENSOR_S:
        alerts.append(_low(trace, therapy, now_s, decision))
        fall_mg_dl = _fall_while_high_mg_dl(trace)
        if fall_mg_dl is not None:
            message = f"Glucose has been over {HIGH_MG_DL:g} mg/dL for {HIGH_FOR_S / 3600:g} hours."
            high = Reason("lasting_high", message, {"glucose_mg_dl": trace.glucose_mg_dl[-1]})
            alerts += [_blockage(history, therapy, now_s) if fall_mg_dl < SEEN_FALL_MG_DL else None, high]
    alerts += [
        stale or sensor.stuck(trace),
        _silent_pump(history, therapy, now_s),
        _fallback(decision, stale),
    ]
    return list(filter(None, alerts))


def _next_reading_due(trace: Trace, now_s: float) -> bool:
    """A 15-minute sensor is stale for the gate before each reading. That is nothing to wake anyone for."""
    times = trace.time_s[-SLOW_READINGS:]
    slow = len(times) == SLOW_READINGS and all(b - a > sensor.STALE_S for a, b in pairwise(times))
    return slow and now_s - times[-1] <= sensor.MAX_GAP_S


def _low(trace: Trace, therapy: Therapy, now_s: float, decision: Decision | None) -> Reason | None:
    seen, forecast_mg_dl = sensor.low(trace, now_s), _lowest_forecast_mg_dl(decision, now_s)
    if seen is None:
        if forecast_mg_dl >= sensor.LOW_MG_DL:
            return None
        message = f"Glucose is forecast to fall under {sensor.LOW_MG_DL:g} mg/dL within an hour."
        seen = Reason("predicted_low", message, {"glucose_mg_dl": trace.glucose_mg_dl[-1]})
    projected_mg_dl = sensor.projected_mg_dl(trace, sensor.steepest_mg_dl_per_min(trace), now_s)
    lowest_mg_dl = min(forecast_mg_dl, projected_mg_dl, seen.numbers["glucose_mg_dl"])
    second = therapy.second_of_day(now_s)
    g_per_mg_dl = therapy.carb_ratio_g_per_u.at(second) / therapy.isf_mg_dl_per_u.at(second)
    least_g, verb = (TREATMENT_G, "treat") if seen.code == "low" else (RESCUE_RANGE_G[0], "prevent")
    carbs_g = min(max(math.ceil((RESCUE_TO_MG_DL - lowest_mg_dl) * g_per_mg_dl), least_g), RESCUE_RANGE_G[1])
    message = f"{seen.message} About {carbs_g} g of fast carbohydrate would {verb} it."
    return Reason(seen.code, message, {**seen.numbers, "carbs_g": carbs_g})


def _lowest_forecast_mg_dl(decision: Decision | None, now_s: float) -> float:
    forecast = decision.proposal.forecast if decision else None
    if forecast is None:
        return math.inf
    ahead_s = forecast.start_s + STEP_S * np.arange(len(forecast.mean_mg_dl)) - now_s
    wanted = (ahead_s > 0) & (ahead_s <= FORECAST_AHEAD_S) & np.isfinite(forecast.mean_mg_dl)
    return float(forecast.mean_mg_dl.min(where=wanted, initial=math.inf))


def _fall_while_high_mg_dl(trace: Trace) -> float | None:
    """How far glucose is under its peak, if it has been high for `HIGH_FOR_S`."""
    times, glucose = trace
    for index in reversed(range(len(times))):
        if glucose[index] <= HIGH_MG_DL:
            break
        if times[-1] - times[index] >= HIGH_FOR_S - sensor.JITTER_S:
            return max(glucose[index:]) - glucose[-1]
    return None


def _blockage(history: History, therapy: Therapy, now_s: float) -> Reason | None:
    start_s, end_s = now_s - SHOWN_AGES_S[0], now_s - SHOWN_AGES_S[1]
    run, second = basal_run(history, therapy, start_s, end_s), therapy.second_of_day(now_s)
    extra_u = float(
        (run.rate_u_per_h - run.scheduled_u_per_h).dot(np.diff(run.edges_s)) / 3600
        + history.boluses.between(start_s, end_s).units.sum()
        - history.meals.between(start_s, end_s).carbs_g.sum() / therapy.carb_ratio_g_per_u.at(second)
    )
    if extra_u * therapy.isf_mg_dl_per_u.at(second) < EXPECTED_FALL_MG_DL:
        return None
    message = (
        f"Glucose stays high after {extra_u:.1f} U more than the schedule and the meals call for. "
        "Check the infusion set for a blockage or a leak, and check ketones."
    )
    return Reason("suspected_blockage", message, {"extra_insulin_u": extra_u})


def _silent_pump(history: History, therapy: Therapy, now_s: float) -> Reason | None:
    reported_s = history.deliveries.between(-math.inf, now_s + limits.MAX_FUTURE_S).time_s
    issued_s = history.commands.time_s
    unanswered_s = issued_s[issued_s > reported_s.max(initial=-math.inf)]
    silent_s = now_s - float(unanswered_s.min(initial=now_s))
    if therapy.advisory or silent_s < PUMP_SILENT_S:
        return None
    message = f"The pump has confirmed no command for {silent_s / 60:.0f} minutes. Check it and its link."
    return Reason("silent_pump", message, {"silent_min": silent_s / 60})


def _fallback(decision: Decision | None, stale: Reason | None) -> Reason | None:
    if decision is None:
        return None
    reasons = decision.command.reasons
    # Neither a suspension nor the wait for a slow sensor is an alert, but a broken controller is.
    if decision.command.mode != Mode.FALLBACK or (reasons[0].code == "stale_sensor" and not stale):
        reasons = tuple(reason for reason in reasons if reason.code == "solver_failed")
    if not reasons:
        return None
    return Reason("fallback", " ".join(["The loop is not adjusting basal.", *(r.message for r in reasons)]))
