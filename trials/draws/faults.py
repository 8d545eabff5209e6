"""When the sensor, the infusion set or the link to the pump fails, and how badly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_core.records import Floats
from trials.draws.streams import Streams, steps
from trials.results import STEPS_PER_DAY
from trials.scenarios.schema import Scenario

# Lying on a sensor pulls its value down over about ten minutes. It springs back at once.
COMPRESSION_ONSET_STEPS = 2


class Faults(NamedTuple):
    sensor_gain: Floats
    sensor_offset_mg_dl: Floats
    absorbed: Floats
    dropout: NDArray[np.bool_]
    stuck: NDArray[np.bool_]
    link: NDArray[np.bool_]


def draw_faults(scenario: Scenario, streams: Streams, days: int) -> Faults:
    length = days * STEPS_PER_DAY
    dropout, stuck, link = np.zeros((3, length), bool)
    faults = Faults(np.ones(length), np.zeros(length), np.ones(length), dropout, stuck, link)
    for fault, start, _ in streams.occurrences("fault", scenario.faults, days):
        duration = steps(fault.duration_min)
        span = slice(start, min(start + duration, length))
        elapsed = np.arange(1, span.stop - start + 1)
        share = 1.0 if fault.size_percent is None else fault.size_percent / 100
        if fault.kind == "spike":
            faults.sensor_offset_mg_dl[span] += fault.size_mg_dl or 0.0
        elif fault.kind == "compression":
            faults.sensor_gain[span] *= 1 - share * np.minimum(elapsed / COMPRESSION_ONSET_STEPS, 1)
        elif fault.kind == "drift":
            faults.sensor_gain[span] *= 1 + share * elapsed / duration
        elif fault.kind == "blocked":
            faults.absorbed[span] *= 1 - share
        else:
            getattr(faults, fault.kind)[span] = True
    return faults
