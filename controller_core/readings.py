"""Which sensor values count as readings."""

import numpy as np

from controller_core import limits
from controller_core.records import Readings

# Two uploaders can each send the same reading, stamped a minute or so apart.
ECHO_WITHIN_S = 120.0
# A sensor that really reads every minute has another reading shortly before the pair.
ECHO_QUIET_S = 150.0


def usable(readings: Readings, start_s: float, now_s: float) -> Readings:
    """Readings since `start_s`, without error codes, readings from the future, and repeats.

    Of different values at one instant, the lowest counts.
    """
    window = readings.between(start_s, now_s + limits.MAX_FUTURE_S)
    glucose = window.glucose_mg_dl
    valid = (glucose > limits.SENSOR_CODE_MAX_MG_DL) & (glucose <= limits.MAX_GLUCOSE_MG_DL)
    if not valid.all():
        window = window[valid]
    if len(window) < 2 or (window.time_s[1:] - window.time_s[:-1]).min() > ECHO_WITHIN_S:
        return window
    window = window[np.diff(window.time_s, prepend=-np.inf) > 0]
    gap_s = np.diff(window.time_s, prepend=-np.inf)
    same_value = np.diff(window.glucose_mg_dl, prepend=np.nan) == 0
    quiet_before = np.concatenate(([False], gap_s[:-1] > ECHO_QUIET_S))
    return window[~(same_value & (gap_s <= ECHO_WITHIN_S) & quiet_before)]
