"""Which sensor values count as readings."""

from typing import Any

import numpy as np

from controller_core import limits
from controller_core.records import Floats, Readings

# Two uploaders can each send the same reading, stamped a minute or so apart.
ECHO_WITHIN_S = 120.0
# A sensor that really reads every minute has another reading shortly before the pair.
ECHO_QUIET_S = 150.0


def usable(readings: Readings, start_s: float, now_s: float) -> Readings:
    """Readings since `start_s`, without error codes, readings from the future, and repeats.

    Of different values at one instant, the lowest counts.
    """
    rows = readings._span(start_s, now_s + limits.MAX_FUTURE_S)
    time_s, glucose = readings.time_s[rows], readings.glucose_mg_dl[rows]
    # On short arrays argmin is several times quicker than min, and it too finds a NaN.
    if len(time_s) and not (
        _valid(glucose.item(glucose.argmin())) and _valid(glucose.item(glucose.argmax()))
    ):
        valid = _valid(glucose)
        time_s, glucose = time_s[valid], glucose[valid]
    gap_s = time_s[1:] - time_s[:-1]
    if not len(gap_s) or gap_s.item(gap_s.argmin()) > ECHO_WITHIN_S:
        return Readings(time_s, glucose)

    keep = np.concatenate(([True], gap_s > 0))
    time_s, glucose = time_s[keep], glucose[keep]
    gap_s = time_s[1:] - time_s[:-1]
    echo = (glucose[1:] == glucose[:-1]) & (gap_s <= ECHO_WITHIN_S)
    echo[1:] &= gap_s[:-1] > ECHO_QUIET_S
    keep = np.concatenate(([True], ~echo))
    return Readings(time_s[keep], glucose[keep])


def _valid(glucose_mg_dl: float | Floats) -> Any:
    return (glucose_mg_dl > limits.SENSOR_CODE_MAX_MG_DL) & (glucose_mg_dl <= limits.MAX_GLUCOSE_MG_DL)
