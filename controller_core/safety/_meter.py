"""Finger sticks: a second witness, which can only ever speak for less insulin."""

from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

from controller_core import limits
from controller_core.decision import STEP_S, Reason
from controller_core.records import History
from controller_core.safety import sensor
from controller_core.safety.sensor import Trace

# Glucose may have moved anywhere in an hour, so an older stick contradicts nothing.
COUNTS_S = 60 * 60.0
# A sound sensor is within 20 mg/dL or 20% of blood, and lags it. Past half as much again, it is off.
OFF_MG_DL = 30.0
OFF_SHARE = 0.3
# Blood glucose seldom falls by more than this in five minutes.
QUICKEST_FALL_MG_DL = 20.0


class Stick(NamedTuple):
    time_s: float
    glucose_mg_dl: float


def newest_stick(history: History, now_s: float) -> Stick | None:
    """The lowest of the newest few minutes, so that one which is stamped ahead hides no other."""
    if not len(history.meter_readings):
        return None
    sticks = history.meter_readings.between(now_s - COUNTS_S, now_s + limits.MAX_FUTURE_S)
    if not len(sticks):
        return None
    present_s = sticks.time_s[max(int(sticks.time_s.searchsorted(now_s, "right")) - 1, 0)]
    sticks = sticks.between(present_s - limits.MAX_FUTURE_S + sensor.JITTER_S, sticks.time_s[-1])
    return Stick(*min(sticks.rows(), key=lambda row: (row[1], -row[0])))


def disagreement(stick: Stick | None, trace: Trace) -> Reason | None:
    """The sensor was well above the stick, and still is."""
    if stick is None or not trace.time_s:
        return None
    then_mg_dl, now_mg_dl = _sensor_at(stick, trace), trace.glucose_mg_dl[-1]
    if min(then_mg_dl or now_mg_dl, now_mg_dl) <= _highest_agreeing_mg_dl(stick):
        return None
    message = (
        f"The sensor reads {now_mg_dl:.0f} mg/dL, but a finger stick gave {stick.glucose_mg_dl:.0f} mg/dL. "
        "Go by the meter, and calibrate or change the sensor."
    )
    return Reason(
        "meter_disagrees", message, {"glucose_mg_dl": now_mg_dl, "meter_mg_dl": stick.glucose_mg_dl}
    )


def as_trace(stick: Stick, trace: Trace) -> Trace:
    """Glucose by the stick: the sensor's course moved down to it, if the sensor can be followed."""
    then_mg_dl = _sensor_at(stick, trace)
    stick_is_low = stick.glucose_mg_dl < sensor.LOW_MG_DL
    if then_mg_dl is None or (
        stick_is_low and (then_mg_dl > _highest_agreeing_mg_dl(stick) or trace.time_s[-1] <= stick.time_s)
    ):
        return Trace([stick.time_s], [stick.glucose_mg_dl])
    agrees_again = trace.glucose_mg_dl[-1] <= _highest_agreeing_mg_dl(stick) < then_mg_dl
    if agrees_again and _calibrated(trace, stick.time_s):
        return trace
    over_mg_dl = max(then_mg_dl - stick.glucose_mg_dl, 0.0)
    return Trace(trace.time_s, [mg_dl - over_mg_dl for mg_dl in trace.glucose_mg_dl])


def _calibrated(trace: Trace, since_s: float) -> bool:
    """Has the sensor stepped down too quickly for glucose? A slower fall may be real."""
    return any(
        before - after > QUICKEST_FALL_MG_DL * max((after_s - before_s) / STEP_S, 1.0)
        for (before_s, before), (after_s, after) in pairwise(zip(*trace, strict=True))
        if after_s > since_s + sensor.JITTER_S
    )


def _highest_agreeing_mg_dl(stick: Stick) -> float:
    return stick.glucose_mg_dl + max(OFF_MG_DL, OFF_SHARE * stick.glucose_mg_dl)


def _sensor_at(stick: Stick, trace: Trace) -> float | None:
    """The last reading before the stick, unless that is too old to compare."""
    index = bisect_right(trace.time_s, stick.time_s + sensor.JITTER_S) - 1
    if index < 0 or stick.time_s - trace.time_s[index] > sensor.MAX_GAP_S:
        return None
    return trace.glucose_mg_dl[index]
