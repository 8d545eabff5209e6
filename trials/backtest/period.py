"""Which part of a history is learned from, which moments are scored, and what was known at each."""

from dataclasses import replace

import numpy as np

from controller_core.local_time import DAY_S
from controller_core.records import Floats, History, Readings
from controller_core.therapy import Therapy

LEARNED_SHARE = 0.7
# A kind of record that covers less of the readings than this was tried and given up, and does not limit them.
LEAST_COVERED_SHARE = 1 / 3
# A forecast needs the hour before it. A sensor that reads every 15 minutes is still unbroken.
PAST_S = 3600.0
LONGEST_GAP_S = 20 * 60.0
# The reading that a forecast is compared with lies this close to the forecast's time.
ON_TIME_S = 150.0
# Bounds the work, whatever the sensor's rate and the history's length.
MAX_MOMENTS = 10_000


def recorded_span_s(history: History, readings: Readings) -> tuple[float, float]:
    """The part of the readings in which basal, boluses and meals were recorded too, if they ever were."""
    start_s, end_s = float(readings.time_s[0]), float(readings.time_s[-1])
    for records in (history.deliveries, history.boluses, history.meals):
        if len(records):
            first_s, last_s = float(records.time_s[0]), float(records.time_s[-1])
            # A night without a meal is not the edge of the record.
            first_s = first_s if first_s > start_s + DAY_S else start_s
            last_s = last_s if last_s < end_s - DAY_S else end_s
            if last_s - first_s >= LEAST_COVERED_SHARE * (end_s - start_s):
                start_s, end_s = first_s, last_s
    return start_s, end_s


def moments(readings: Readings, horizons_s: Floats) -> tuple[Floats, Floats]:
    """Times of readings with an unbroken hour behind and a reading at each horizon; and those readings."""
    time_s = readings.time_s
    if len(time_s) < 2:
        return time_s[:0], np.empty((0, len(horizons_s)))
    broken = np.diff(time_s, prepend=-np.inf) > LONGEST_GAP_S
    unbroken_since_s = np.maximum.accumulate(np.where(broken, time_s, -np.inf))
    now_s = time_s[time_s - unbroken_since_s >= PAST_S]
    due_s = now_s[:, None] + horizons_s
    nearest = ((time_s[1:] + time_s[:-1]) / 2).searchsorted(due_s)
    scored = np.flatnonzero((np.abs(time_s[nearest] - due_s) <= ON_TIME_S).all(axis=1))
    if len(scored) > MAX_MOMENTS:
        scored = scored[np.linspace(0, len(scored) - 1, MAX_MOMENTS).round().astype(int)]
    return now_s[scored], readings.glucose_mg_dl[nearest[scored]]


def known_at(history: History, start_s: float, now_s: float) -> History:
    """The records from `start_s` to `now_s`.

    The running basal rate ends now: its recorded length tells when the next one will come.
    """
    begun = history.deliveries[: history.deliveries.time_s.searchsorted(now_s, "right")]
    begun = begun[max(int(begun.time_s.searchsorted(start_s, "right")) - 1, 0) :]
    so_far_min = np.minimum(begun.duration_min, (now_s - begun.time_s) / 60)
    return History(
        history.readings.between(start_s, now_s),
        history.meals.between(start_s, now_s),
        history.boluses.between(start_s, now_s),
        replace(begun, duration_min=so_far_min),
        overrides=tuple(override for override in history.overrides if start_s <= override.start_s <= now_s),
        past_therapies=tuple(past for past in history.past_therapies if past.until_s <= now_s),
    )


def therapy_at(history: History, newest: Therapy, now_s: float) -> Therapy:
    return next((past.therapy for past in history.past_therapies if now_s < past.until_s), newest)
