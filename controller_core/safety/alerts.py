"""What a person should be told now. An alert is open for as long as its condition holds."""

import math
from itertools import pairwise

import numpy as np

from controller_core import limits
from controller_core.basal_run import _live_commands
from controller_core.decision import DECISION_WINDOW_S, STEP_S, Decision, Mode, Reason
from controller_core.records import History
from controller_core.safety import _ceilings, _lows, _meter, _pump, _sensors, _shortfall, sensor
from controller_core.safety._lows import Low
from controller_core.safety._shortfall import EXPECTED_FALL_MG_DL as EXPECTED_FALL_MG_DL
from controller_core.safety._shortfall import HIGH_FOR_S as HIGH_FOR_S
from controller_core.safety._shortfall import HIGH_MG_DL as HIGH_MG_DL
from controller_core.safety._shortfall import SEEN_FALL_MG_DL as SEEN_FALL_MG_DL
from controller_core.safety._shortfall import SHOWN_AGES_S as SHOWN_AGES_S
from controller_core.safety.sensor import Trace
from controller_core.therapy import Therapy

# A predicted low stays open for this long after the sensor has gone quiet.
LOOK_BACK_S = 3 * 3600.0
# A low or a high does not end because the sensor has gone quiet.
OUTLASTS_SENSOR_S = 30 * 60.0

# Further ahead than an hour, a cut in basal can still prevent a low without food.
FORECAST_AHEAD_S = 60 * 60.0
# The consensus limit of a clinically significant low.
_VERY_LOW_MG_DL = 54.0
# Food should turn glucose clear of the limit, not on it.
RESCUE_TO_MG_DL = 90.0
# Less does nothing that a sensor can see. More at once overshoots: eat, wait, and look again.
RESCUE_RANGE_G = (5, 40)
# The usual treatment of a low that has begun.
TREATMENT_G = 15

# It takes two long intervals in a row to tell a slow sensor from a gap.
SLOW_READINGS = 3

# Four five-minute commands in a row without a report are more than a lost message.
PUMP_SILENT_S = 20 * 60.0

_OTHER_PUMP_IN_ADVICE = Reason(
    "unknown_pump",
    "Another pump is connected. Accept it if it is this person's new pump, or else connect the right one.",
)


def open_alerts(history: History, therapy: Therapy, now_s: float, decision: Decision | None) -> list[Reason]:
    """The open alerts, most urgent first. `decision` is the newest one; once it has expired it is ignored.

    docs/alerts.md lists the codes. `low` and `predicted_low` carry `carbs_g`.
    """
    if decision and now_s >= decision.time_s + 60 * decision.command.duration_min:
        decision = None
    seen = _sensors.sensors(history, now_s, _sensors.LONGEST_S)
    pooled = sensor.recent(history.readings, now_s, _sensors.LONGEST_S)
    due = any(_next_reading_due(trace, now_s) for trace in seen.traces)
    stale = None if due else sensor.stale(pooled, now_s)
    trace = seen.lead
    if not trace.time_s or now_s - trace.time_s[-1] > OUTLASTS_SENSOR_S:
        trace = Trace([], [])
    own_u_per_h = _ceilings.lowered_schedule_u_per_h(history, therapy, now_s)
    short = _shortfall.shortfall(history, therapy, now_s, own_u_per_h).reason
    pump = _pump.faults(history, now_s) or ([short] if short else [])
    if therapy.advisory:
        pump = [_OTHER_PUMP_IN_ADVICE if reason.code == "unknown_pump" else reason for reason in pump]
    alerts = [
        _low(_open_low(seen, history, now_s, bool(stale)), trace, therapy, now_s, decision),
        *pump,
        _meter.disagreement(_meter.newest_stick(history, now_s), trace),
        _shortfall.blockage(trace, history, therapy, now_s),
        _lasting_high(trace),
        stale or _sensors.surely_stuck(trace),
        _silent_pump(history, therapy, now_s),
        *_pump.warnings(history, therapy, now_s),
    ]
    # These open the loop too. They have an alert of their own, or are the usual wait for a reading.
    told = {"under_delivery", *(reason.code for reason in pump)}
    told |= set() if stale else {"stale_sensor"}
    told |= {"too_few_readings"} if pooled.time_s and sensor.too_few(pooled) else set()
    return list(filter(None, [*alerts, _fallback(decision, told, therapy.advisory)]))


def _next_reading_due(trace: Trace, now_s: float) -> bool:
    """A 15-minute sensor is stale for the gate before each reading. That is nothing to wake anyone for."""
    times = trace.time_s[-SLOW_READINGS:]
    slow = len(times) == SLOW_READINGS and all(b - a > sensor.STALE_S for a, b in pairwise(times))
    return slow and now_s - times[-1] <= sensor.MAX_GAP_S


def _open_low(seen: _sensors.Sensors, history: History, now_s: float, stale: bool) -> Low | None:
    """A low stays open for as long as nothing later has been measured."""
    if not seen.lead.time_s:
        seen = _sensors.sensors(history, now_s, DECISION_WINDOW_S)
    sticks = history.meter_readings.between(-math.inf, now_s)
    sound_s = sticks.time_s[sticks.glucose_mg_dl >= sensor.LOW_MG_DL].tolist()
    heard_s = max([0.0, *sound_s, *(trace.time_s[-1] - STEP_S for trace in seen.traces if trace.time_s)])
    still = [
        low
        for low in _lows.lows(seen, history, now_s)
        if now_s - low.time_s <= OUTLASTS_SENSOR_S
        or (
            stale
            and heard_s <= low.time_s
            and (low.reason.code == "low" or now_s - low.time_s <= LOOK_BACK_S)
        )
    ]
    return min(still, key=lambda low: low.reason.code != "low", default=None)


def _low(
    low: Low | None, trace: Trace, therapy: Therapy, now_s: float, decision: Decision | None
) -> Reason | None:
    forecast_mg_dl = _lowest_forecast_mg_dl(decision, now_s)
    if low is None:
        if forecast_mg_dl >= sensor.LOW_MG_DL or not trace.time_s:
            return None
        message = f"Glucose is forecast to fall under {sensor.LOW_MG_DL:g} mg/dL within an hour."
        low = Low(Reason("predicted_low", message, {"glucose_mg_dl": trace.glucose_mg_dl[-1]}), now_s, trace)
    seen, glucose_mg_dl = low.reason, low.reason.numbers["glucose_mg_dl"]
    least_g, verb = (TREATMENT_G, "treat") if seen.code == "low" else (RESCUE_RANGE_G[0], "prevent")

    # A sensor that is silent or at its floor may be wrong, and gives no ground for working out an amount.
    silent_s = now_s - low.time_s
    if not low.by_meter and (silent_s > sensor.MAX_GAP_S or glucose_mg_dl == limits.SENSOR_LOW_MG_DL):
        doubt = f"{seen.message} Some sensors send this for an error."
        if silent_s > sensor.MAX_GAP_S:
            was = f"{glucose_mg_dl:.0f} mg/dL{'' if seen.code == 'low' else ' and falling'}"
            doubt = f"The sensor went silent {silent_s / 60:.0f} minutes ago, with glucose at {was}."
        advice = f"Check with a meter now. If low or in doubt, take {TREATMENT_G} g of fast carbohydrate."
        unseen = {} if seen.code == "low" else {"very_low_in_min": 0.0}  # it may have begun
        return Reason(seen.code, f"{doubt} {advice}", {**seen.numbers, **unseen, "carbs_g": TREATMENT_G})

    projected_mg_dl = sensor.projected_mg_dl(low.trace, sensor.steepest_mg_dl_per_min(low.trace), now_s)
    lowest_mg_dl = min(forecast_mg_dl, projected_mg_dl, glucose_mg_dl)
    second = therapy.second_of_day(now_s)
    g_per_mg_dl = therapy.carb_ratio_g_per_u.at(second) / therapy.isf_mg_dl_per_u.at(second)
    carbs_g = min(max(math.ceil((RESCUE_TO_MG_DL - lowest_mg_dl) * g_per_mg_dl), least_g), RESCUE_RANGE_G[1])
    message = f"{seen.message} About {carbs_g} g of fast carbohydrate would {verb} it."
    ahead = {} if seen.code == "low" else _time_left(low.trace)
    return Reason(seen.code, message, {**seen.numbers, **ahead, "carbs_g": carbs_g})


def _time_left(trace: Trace) -> dict[str, float]:
    """How soon after the newest reading the 15-minute trend, the less noisy one, reaches a serious low."""
    slope = [0.0, *sensor.slopes_mg_dl_per_min(trace)][-1]
    return {"very_low_in_min": (_VERY_LOW_MG_DL - trace.glucose_mg_dl[-1]) / slope} if slope < 0 else {}


def _lowest_forecast_mg_dl(decision: Decision | None, now_s: float) -> float:
    forecast = decision.proposal.forecast if decision else None
    if forecast is None:
        return math.inf
    ahead_s = forecast.start_s + STEP_S * np.arange(len(forecast.mean_mg_dl)) - now_s
    wanted = (ahead_s > 0) & (ahead_s <= FORECAST_AHEAD_S) & np.isfinite(forecast.mean_mg_dl)
    return float(forecast.mean_mg_dl.min(where=wanted, initial=math.inf))


def _lasting_high(trace: Trace) -> Reason | None:
    if _shortfall.fall_while_high_mg_dl(trace) is None:
        return None
    message = f"Glucose has been over {HIGH_MG_DL:g} mg/dL for {HIGH_FOR_S / 3600:g} hours."
    return Reason("lasting_high", message, {"glucose_mg_dl": trace.glucose_mg_dl[-1]})


def _silent_pump(history: History, therapy: Therapy, now_s: float) -> Reason | None:
    """Commands go unconfirmed, or a pump that used to report has ceased to."""
    reported_s = history.deliveries.between(-math.inf, now_s + limits.MAX_FUTURE_S).time_s
    last_s, issued_s = reported_s.max(initial=-math.inf), _live_commands(history, therapy).time_s
    since_s = float(issued_s[issued_s > last_s].min(initial=now_s))
    if reports := list(filter(None, _pump.newest_reports(history, now_s))):
        heard_s = max(last_s, *(report.time_s for report in reports))
        since_s = heard_s if _pump.faults(history, now_s) else min(since_s, heard_s)
    silent_s = now_s - since_s
    if therapy.advisory or silent_s < PUMP_SILENT_S:
        return None
    message = f"The pump has confirmed no command for {silent_s / 60:.0f} minutes. Check it and its link."
    return Reason("silent_pump", message, {"silent_min": silent_s / 60})


def _fallback(decision: Decision | None, told: set[str], advisory: bool) -> Reason | None:
    if decision is None:
        return None
    reasons = decision.command.reasons
    # A suspension is no alert, but a broken controller is, whatever else holds.
    if decision.command.mode != Mode.FALLBACK or reasons[0].code in told:
        reasons = tuple(reason for reason in reasons if reason.code in ("solver_failed", "too_many_records"))
    if not reasons:
        return None
    opening = "The loop is not adjusting basal."
    if advisory:  # the first reason is the fault; the others say what the pump would have been given
        opening, reasons = "No advice on basal can be worked out.", reasons[:1]
    return Reason("fallback", " ".join([opening, *(reason.message for reason in reasons)]))
