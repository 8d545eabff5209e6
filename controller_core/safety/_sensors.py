"""Several sensors at once: each has its own trace, and the lowest leads."""

from typing import NamedTuple

import numpy as np

from controller_core import limits
from controller_core.decision import Reason
from controller_core.readings import usable
from controller_core.records import History, Readings
from controller_core.safety import sensor
from controller_core.safety.sensor import Trace

# Nobody wears more. Any further names share one trace, which keeps a decision's cost bounded.
MAX_SOURCES = 6
# Sensors this close agree, and the one with more readings leads. Two apps often send the same sensor.
AGREE_MG_DL = 5.0
# A noisy reading spoils the trend for as long as it is part of it.
NOISY_FOR_S = max(sensor.TREND_SPANS_S) + sensor.JITTER_S

# Real sensors are flat for 45 minutes about once a day, so a person is told only on firmer evidence.
# Each row: over this glucose, within this range, for this long (less jitter), in this many readings.
SURELY_STUCK = (
    (190.0, sensor.STUCK_RANGE_MG_DL, sensor.STUCK_S, 10),
    (140.0, 0.0, sensor.STUCK_S, 10),
    (40.0, 0.0, 74.5 * 60, 0),  # 40 and under is how sensors say "low"
    (40.0, sensor.STUCK_RANGE_MG_DL, 174.5 * 60, 0),
)
# The slowest of these needs three hours of readings, and a slow sensor leaves a gap at either end.
LONGEST_S = 3 * 3600.0 + 2 * sensor.MAX_GAP_S


class Sensors(NamedTuple):
    """`lead` is one of `traces`. It is empty if there is no reading."""

    traces: list[Trace]
    lead: Trace


def sensors(history: History, now_s: float, look_back_s: float = sensor.LOOK_BACK_S) -> Sensors:
    sources = by_source(history, now_s - look_back_s, now_s)
    traces = [sensor.recent(source, now_s, look_back_s) for source in sources]
    return Sensors(traces, traces[leader(traces, now_s)])


def by_source(history: History, start_s: float, now_s: float) -> list[Readings]:
    """Each sensor's readings, the sensor that read last first. There is always one, though maybe empty."""
    if not len(history.origins):
        return [history.readings]
    end_s = now_s + limits.MAX_FUTURE_S
    readings, named = history.readings.between(start_s, end_s), history.origins.between(start_s, end_s)
    named = named[named.source != 0]
    pairs = readings.time_s + 1j * readings.glucose_mg_dl
    sources = [readings[np.isin(pairs, named.time_s + 1j * named.glucose_mg_dl, invert=True)]]
    while len(named):
        own = (named.source == named.source[-1]) | (len(sources) == MAX_SOURCES)
        sources.append(Readings(named.time_s[own], named.glucose_mg_dl[own]))
        named = named[~own]
    sources = [valid for source in sources if len(valid := usable(source, start_s, now_s))]
    return sorted(sources, key=lambda source: -source.time_s[-1]) or [readings]


def leader(traces: list[Trace], now_s: float) -> int:
    """Of the sensors that still read, the one that is or will soon be lowest. Without any, the first."""
    if len(traces) == 1:
        return 0
    lowest = {
        index: sensor.projected_mg_dl(trace, min(sensor.steepest_mg_dl_per_min(trace), 0.0), now_s)
        for index, trace in enumerate(traces)
        if trace.time_s and now_s - trace.time_s[-1] <= sensor.MAX_GAP_S
    }
    agreeing = [index for index, mg_dl in lowest.items() if mg_dl <= min(lowest.values()) + AGREE_MG_DL]
    return max(agreeing, key=lambda index: len(traces[index].time_s), default=0)


def noisy(history: History, now_s: float) -> Reason | None:
    if len(history.origins) and history.origins.between(now_s - NOISY_FOR_S, np.inf).noisy.any():
        return Reason("noisy_sensor", "The sensor calls its own readings noisy.")
    return None


def surely_stuck(trace: Trace) -> Reason | None:
    times, glucose = trace
    for over_mg_dl, range_mg_dl, for_s, readings in SURELY_STUCK:
        if times and glucose[-1] > over_mg_dl:
            flat_s = sensor._flat_for_s(trace, range_mg_dl, np.inf)
            if flat_s >= for_s and sum(times[-1] - time_s <= flat_s for time_s in times) >= readings:
                message = (
                    f"The sensor has read about {glucose[-1]:.0f} mg/dL for {flat_s / 60:.0f} minutes "
                    "and may be stuck. Check with a meter."
                )
                return Reason("stuck_sensor", message, {"glucose_mg_dl": glucose[-1]})
    return None
