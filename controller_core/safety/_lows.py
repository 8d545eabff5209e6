"""Lows, by any witness: each sensor, and the newest finger stick."""

import math
from bisect import bisect_right
from dataclasses import replace
from typing import NamedTuple

from controller_core import limits
from controller_core.decision import Reason
from controller_core.records import History
from controller_core.safety import _meter, sensor
from controller_core.safety._sensors import Sensors
from controller_core.safety.sensor import Trace

# A low does not end because its witness has gone quiet.
HOLDS_S = 30 * 60.0


class Low(NamedTuple):
    """`time_s` is when its witness last spoke."""

    reason: Reason
    time_s: float
    trace: Trace
    by_meter: bool = False


def lows(seen: Sensors, history: History, now_s: float) -> list[Low]:
    """What each witness last said, if that is a low or leads to one. The most pressing comes first."""
    found = []
    for trace in filter(lambda trace: trace.time_s, seen.traces):
        # Readings that are stamped ahead must not hide the fall before them.
        present = bisect_right(trace.time_s, now_s + sensor.JITTER_S)
        until_now = Trace(trace.time_s[:present], trace.glucose_mg_dl[:present])
        ahead = 0 < present < len(trace.time_s) and now_s - until_now.time_s[-1] <= sensor.STALE_S
        if reason := sensor.low(trace, now_s) or (sensor.low(until_now, now_s) if ahead else None):
            found.append(Low(reason, trace.time_s[-1], trace))
    stick = _meter.newest_stick(history, now_s)
    if stick and now_s - stick.time_s <= HOLDS_S:
        trace = _meter.as_trace(stick, seen.lead)
        if trace != seen.lead and (reason := sensor.low(trace, now_s)):
            message = (
                f"A finger stick gave {stick.glucose_mg_dl:.0f} mg/dL, and is believed. {reason.message}"
            )
            found.append(Low(replace(reason, message=message), stick.time_s, trace, by_meter=True))
    return sorted(found, key=lambda low: _rank(low, now_s))


def _rank(low: Low, now_s: float) -> tuple[float, bool, float]:
    silent_s = max(now_s - low.time_s, sensor.STALE_S)
    return silent_s, low.reason.code != "low", low.reason.numbers["glucose_mg_dl"]


def last_low_s(seen: Sensors, history: History, now_s: float) -> float:
    """When any witness was last under the limit; minus infinity if none was."""
    traces = list(seen.traces)
    if len(history.meter_readings):
        sticks = history.meter_readings.between(now_s - sensor.LOOK_BACK_S, now_s + limits.MAX_FUTURE_S)
        traces.append(Trace(sticks.time_s.tolist(), sticks.glucose_mg_dl.tolist()))
    low_s = (
        time_s
        for trace in traces
        if min(trace.glucose_mg_dl, default=math.inf) < sensor.LOW_MG_DL
        for time_s, mg_dl in zip(*trace, strict=True)
        if mg_dl < sensor.LOW_MG_DL
    )
    return max(low_s, default=-math.inf)
