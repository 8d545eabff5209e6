"""A controller is shown one sensor at a time, so that it takes no trend across two."""

from dataclasses import replace

import numpy as np

from controller_core import limits
from controller_core.decision import Case
from controller_core.records import Readings
from controller_core.safety import sensor
from controller_core.safety._sensors import by_source, leader


def for_controller(case: Case) -> Case:
    """The sensor that the gate goes by, and others only where it has no readings."""
    if not len(case.history.origins) or len(sources := by_source(case.history, -np.inf, case.now_s)) == 1:
        return case
    lead = sources.pop(leader([sensor.recent(source, case.now_s) for source in sources], case.now_s))
    readings = _filled(lead, sources).between(-np.inf, lead.time_s[-1])
    # A step up at the change of sensors would look like a meal, so earlier readings are lifted to meet it.
    (others,) = np.isin(readings.time_s, lead.time_s, invert=True).nonzero()
    if len(others):
        glucose, first = readings.glucose_mg_dl.copy(), others[-1] + 1
        step_mg_dl = max(glucose[first] - glucose[first - 1], 0.0)
        glucose[:first] = np.minimum(glucose[:first] + step_mg_dl, limits.SENSOR_HIGH_MG_DL)
        readings = Readings(readings.time_s, glucose)
    return case._replace(history=replace(case.history, readings=readings))


def for_learning(case: Case) -> Case:
    """The newest sensor, and others only where it has no readings."""
    newest, *others = by_source(case.history, -np.inf, case.now_s)
    return case._replace(history=replace(case.history, readings=_filled(newest, others))) if others else case


def _filled(kept: Readings, others: list[Readings]) -> Readings:
    for other in others:
        first = kept.time_s.searchsorted(other.time_s - sensor.MAX_GAP_S)
        alone = other[first == kept.time_s.searchsorted(other.time_s + sensor.MAX_GAP_S)]
        time_s = np.concatenate((kept.time_s, alone.time_s))
        order = time_s.argsort(kind="stable")
        kept = Readings(time_s[order], np.concatenate((kept.glucose_mg_dl, alone.glucose_mg_dl))[order])
    return kept
