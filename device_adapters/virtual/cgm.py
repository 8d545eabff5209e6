"""A sensor on a virtual person."""

import math
from collections import deque
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from controller_core.records import Floats
from device_adapters.ports import Reading

# Like a real transmitter, it keeps three hours for a receiver that was away.
KEPT_READINGS = 36


class SensorErrors(Protocol):
    """Entry i of an array is for the sensor's sample i."""

    @property
    def sensor_gain(self) -> Floats: ...
    @property
    def sensor_error_mg_dl(self) -> Floats: ...
    @property
    def sensor_range_mg_dl(self) -> tuple[float, float]: ...
    @property
    def sensor_rounds(self) -> bool: ...
    @property
    def sensor_stuck(self) -> NDArray[np.bool_]: ...
    @property
    def sensor_silent(self) -> NDArray[np.bool_]: ...


class VirtualCgm:
    def __init__(self, errors: SensorErrors) -> None:
        self._errors, self._shown_mg_dl = errors, math.nan
        self._unread: deque[tuple[float, float]] = deque(maxlen=KEPT_READINGS)

    def measure(self, sample: int, time_s: float, glucose_mg_dl: float) -> float:
        """What the sensor makes of true glucose; NaN while it is silent."""
        errors = self._errors
        if not errors.sensor_stuck[sample] or sample == 0:
            lowest, highest = errors.sensor_range_mg_dl
            raw = glucose_mg_dl * errors.sensor_gain.item(sample) + errors.sensor_error_mg_dl.item(sample)
            self._shown_mg_dl = min(max(float(round(raw)) if errors.sensor_rounds else raw, lowest), highest)
        if errors.sensor_silent[sample]:
            return math.nan
        self._unread.append((time_s, self._shown_mg_dl))
        return self._shown_mg_dl

    def read(self) -> list[Reading]:
        return [Reading(*self._unread.popleft()) for _ in range(len(self._unread))]
