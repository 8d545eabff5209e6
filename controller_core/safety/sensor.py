"""What the last readings say, and whether to believe them.

Every rule is stated in time, not in readings, so it means the same at 1, 3, 5 and 15 minutes a reading.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from controller_core import limits
from controller_core.decision import Reason
from controller_core.readings import usable
from controller_core.records import Readings

# Long enough to see the drop behind a rebound: lying on a sensor depresses it for up to 90 minutes.
LOOK_BACK_S = 120 * 60.0

# The consensus limit of hypoglycaemia, and a warning long enough for a cut to start working.
LOW_MG_DL = 70.0
LOW_AHEAD_S = 20 * 60.0

# A reading may be stamped this much off the sensor's beat, or off our clock.
JITTER_S = 30.0

# A five-minute sensor may miss one reading, but not two.
STALE_S = 12 * 60.0

# Readings further apart than a 15-minute sensor with jitter are not neighbours.
MAX_GAP_S = 20 * 60.0
# The short span sees a fall begin; the long one is not fooled by one noisy reading.
TREND_SPANS_S = (10 * 60.0, 15 * 60.0)
# Over less than this, a slope is noise or a repeat.
TREND_MIN_SPAN_S = 150.0
# Two readings always agree with a line; it takes a third to show that one of them is off.
TREND_READINGS = 3

# A working sensor wanders by more than ± 1 mg/dL in this long: 45 minutes, less a little for jitter.
STUCK_S = 44.5 * 60.0
STUCK_RANGE_MG_DL = 2.0

# More readings than this in a trace come from a wrong clock. The lowest of each half minute stands for them.
_CROWD_READINGS = 400
_CROWD_STEP_S = 30.0


class Trace(NamedTuple):
    """Valid readings, oldest first, with "low" as 39 and "at least 400" as 400."""

    time_s: list[float]
    glucose_mg_dl: list[float]


def recent(readings: Readings, now_s: float, look_back_s: float = LOOK_BACK_S) -> Trace:
    window = usable(readings, now_s - look_back_s, now_s)
    if len(window) > _CROWD_READINGS:
        step = window.time_s // _CROWD_STEP_S
        order = np.lexsort((window.glucose_mg_dl, step))
        lowest = order[np.unique(step[order], return_index=True)[1]]
        window = Readings(window.time_s[lowest], window.glucose_mg_dl[lowest])
    glucose = np.minimum(np.maximum(window.glucose_mg_dl, limits.SENSOR_LOW_MG_DL), limits.SENSOR_HIGH_MG_DL)
    return Trace(window.time_s.tolist(), glucose.tolist())


def slopes_mg_dl_per_min(trace: Trace) -> list[float]:
    """To the newest reading from the one nearest each of `TREND_SPANS_S` before it. Empty without one."""
    times, glucose = trace
    first = bisect_left(times, times[-1] - 2 * MAX_GAP_S)
    end = bisect_left(times, times[-1] - TREND_MIN_SPAN_S)
    if first == end:
        return []
    slopes = []
    for span_s in TREND_SPANS_S:
        wanted_s = times[-1] - span_s
        index = bisect_left(times, wanted_s, first, end - 1)
        if index > first and wanted_s - times[index - 1] < times[index] - wanted_s:
            index -= 1
        slopes.append(60 * (glucose[-1] - glucose[index]) / (times[-1] - times[index]))
    return slopes


def steepest_mg_dl_per_min(trace: Trace) -> float:
    return min(slopes_mg_dl_per_min(trace) or [0.0])


def projected_mg_dl(trace: Trace, slope_mg_dl_per_min: float, now_s: float) -> float:
    """Where the slope takes glucose `LOW_AHEAD_S` after now."""
    age_s = min(max(now_s - trace.time_s[-1], 0.0), STALE_S)
    return trace.glucose_mg_dl[-1] + slope_mg_dl_per_min * (age_s + LOW_AHEAD_S) / 60


def low(trace: Trace, now_s: float) -> Reason | None:
    """Glucose is low, or its trend gets there soon. The caller judges the age of the reading."""
    times, glucose = trace
    if not times:
        return None
    # A reading that is stamped ahead, or was when it came, must not hide the low one before it.
    present = max(bisect_right(times, now_s + JITTER_S) - 1, bisect_left(times, times[-1] - MAX_GAP_S))
    lowest = min(glucose[bisect_right(times, times[present] - limits.MAX_FUTURE_S + JITTER_S) :])
    if lowest < LOW_MG_DL:
        level = "39 mg/dL or less" if lowest == limits.SENSOR_LOW_MG_DL else f"{int(lowest)} mg/dL"
        return Reason("low", f"Glucose is {level}, under {LOW_MG_DL:g} mg/dL.", {"glucose_mg_dl": lowest})
    slope = steepest_mg_dl_per_min(trace)
    projected = projected_mg_dl(trace, slope, now_s)
    if slope < 0 and projected <= LOW_MG_DL:
        message = (
            f"Glucose is {glucose[-1]:.0f} mg/dL and falls {-slope:.1f} mg/dL a minute, "
            f"so it reaches {LOW_MG_DL:g} mg/dL within {LOW_AHEAD_S / 60:g} minutes."
        )
        numbers = {"glucose_mg_dl": glucose[-1], "trend_mg_dl_per_min": slope, "projected_mg_dl": projected}
        return Reason("predicted_low", message, numbers)
    return None


def stale(trace: Trace, now_s: float) -> Reason | None:
    if not trace.time_s:
        return Reason("stale_sensor", f"There is no valid reading in the last {LOOK_BACK_S / 3600:g} hours.")
    age_s = now_s - trace.time_s[-1]
    if age_s > STALE_S:
        message = f"The newest valid reading is {age_s / 60:.0f} minutes old."
        return Reason("stale_sensor", message, {"age_min": age_s / 60})
    return None


def too_few(trace: Trace) -> Reason | None:
    """A trend needs `TREND_READINGS` readings in a row, neither bunched nor far apart."""
    times = trace.time_s
    index = len(times) - 1
    for _ in range(TREND_READINGS - 1):
        earlier = bisect_left(times, times[index] - TREND_MIN_SPAN_S) - 1
        if earlier < 0 or times[index] - times[earlier] > MAX_GAP_S:
            return Reason("too_few_readings", "There are too few recent readings to know the trend.")
        index = earlier
    return None


def stuck(trace: Trace) -> Reason | None:
    if _flat_for_s(trace, STUCK_RANGE_MG_DL, STUCK_S) < STUCK_S:
        return None
    glucose = trace.glucose_mg_dl[-1]
    message = f"The sensor has read about {glucose:.0f} mg/dL for 45 minutes and may be stuck."
    return Reason("stuck_sensor", message, {"glucose_mg_dl": glucose})


def _flat_for_s(trace: Trace, range_mg_dl: float, enough_s: float) -> float:
    """How long the readings have stayed within a range, looking back no further than is enough."""
    times, glucose = trace
    lowest = highest = glucose[-1]
    flat_s = 0.0
    for index in reversed(range(len(times) - 1)):
        lowest, highest = min(lowest, glucose[index]), max(highest, glucose[index])
        pinned = round(highest) == limits.SENSOR_HIGH_MG_DL  # 22.2 mmol/L is a hair under it
        apart = times[index + 1] - times[index] > MAX_GAP_S
        if highest - lowest > range_mg_dl or pinned or apart or flat_s >= enough_s:
            break
        flat_s = times[-1] - times[index]
    return flat_s
