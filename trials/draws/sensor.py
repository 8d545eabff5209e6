"""Sensor error: simglucose's, and a rougher one with the jitter and the gaps of real sensors."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from controller_core import limits
from controller_core.records import Floats
from device_adapters.virtual.people import sensor_parameters
from trials.draws.streams import Streams
from trials.results import STEPS_PER_DAY
from trials.scenarios.schema import Sensor

SIMGLUCOSE_SENSOR = "GuardianRT"
# simglucose draws its error every 15 minutes, and joins ten such intervals at a time with a cubic spline.
STEPS_PER_KNOT = 3
KNOTS_PER_SPLINE = 10


class Roughness(NamedTuple):
    """Jitter is AR(1) with Student-t shocks. Gaps start at random, and their lengths are log-normal."""

    shock_mg_dl: float
    persistence: float
    degrees_of_freedom: float
    gaps_per_day: float
    median_gap_steps: float
    gap_log_sd: float


# Fitted to real people's readings by `python -m benchmarks.trials.fit_sensor`.
ROUGH = Roughness(0.92, 0.79, 2.81, 1.17, 7.0, 0.97)


class SensorDraw(NamedTuple):
    error_mg_dl: Floats
    silent: NDArray[np.bool_]
    range_mg_dl: tuple[float, float]
    whole_numbers: bool


def draw_sensor(sensor: Sensor, streams: Streams, days: int) -> SensorDraw:
    length = days * STEPS_PER_DAY
    model = sensor_parameters(SIMGLUCOSE_SENSOR)
    error = sensor.noise_sd_mg_dl * streams.normal("sensor/white", days)
    if sensor.model != "perfect":
        shocks = streams.normal("sensor/slow", days + 1, STEPS_PER_DAY // STEPS_PER_KNOT)
        error += simglucose_error(shocks, model)[:length]
    if sensor.model != "rough":
        return SensorDraw(error, np.zeros(length, bool), (model["min"], model["max"]), False)
    error += jitter(streams.uniform("sensor/jitter", days), ROUGH)
    return SensorDraw(error, _gaps(streams, days), (limits.SENSOR_LOW_MG_DL, limits.SENSOR_HIGH_MG_DL), True)


def simglucose_error(shocks: Floats, model: Mapping[str, float]) -> Floats:
    """The error every five minutes that simglucose makes of these standard normal draws."""
    slow = _autoregress(np.concatenate((shocks[:1], model["PACF"] * shocks[1:])), model["PACF"])
    knots = model["xi"] + model["lambda"] * np.sinh((slow - model["gamma"]) / model["delta"])
    groups = np.lib.stride_tricks.sliding_window_view(knots, KNOTS_PER_SPLINE + 1)[::KNOTS_PER_SPLINE]
    # Not a matrix product, whose rounding depends on the number of rows and so on the trial's length.
    return (groups[:, None, :] * _spline_weights()).sum(axis=2).ravel()


def jitter(uniform: Floats, roughness: Roughness) -> Floats:
    shocks = stdtrit(roughness.degrees_of_freedom, np.clip(uniform, 1e-4, 1 - 1e-4))
    return _autoregress(roughness.shock_mg_dl * shocks, roughness.persistence)


def _gaps(streams: Streams, days: int) -> NDArray[np.bool_]:
    silent = np.zeros(days * STEPS_PER_DAY, bool)
    sizes = streams.normal("sensor/gap length", days)
    for start in (streams.uniform("sensor/gap", days) < ROUGH.gaps_per_day / STEPS_PER_DAY).nonzero()[0]:
        length = ROUGH.median_gap_steps * np.exp(ROUGH.gap_log_sd * sizes[start])
        silent[start : start + max(round(length), 1)] = True
    return silent


def _autoregress(shocks: Floats, persistence: float) -> Floats:
    level = 0.0
    return np.array([level := persistence * level + shock for shock in shocks.tolist()])


@cache
def _spline_weights() -> Floats:
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(np.arange(KNOTS_PER_SPLINE + 1), np.eye(KNOTS_PER_SPLINE + 1))
    return np.asarray(spline(np.arange(1, KNOTS_PER_SPLINE * STEPS_PER_KNOT + 1) / STEPS_PER_KNOT))
