"""The numbers of the physiological prior: their values on day one, and how far learning may move them."""

from typing import Any, NamedTuple

import numpy as np

from controller_core.numerics import Array, jnp
from controller_core.records import Floats

HARMONICS = 4


class Parameters(NamedTuple):
    """All positive. Noise levels are standard deviations per step, in mg/dL."""

    insulin_gain: Any  # a unit's peak drop, as a multiple of the ISF
    carb_gain: Any  # insulin that a meal needs, as a multiple of what the carb ratio gives
    insulin_lag_min: Any  # each of three
    carb_lag_min: Any  # each of two
    tail_share: Any  # of a meal, that is absorbed slowly
    tail_lag_min: Any
    relax_min: Any  # glucose's own return to rest
    rest_mg_dl: Any  # where scheduled basal holds glucose
    fast_min: Any  # the life of the fast disturbance
    fast_noise: Any
    slow_noise: Any
    sensitivity_noise: Any  # a share of insulin's effect
    glucose_noise: Any
    noise_growth: Any  # the factor on the body's noise variance for each 100 mg/dL
    meal_error: Any  # a share of each announced meal
    unannounced_noise: Any
    unannounced_mean: Any  # mg/dL a step; it keeps habitual meals out of `rest_mg_dl` while fitting
    surprise_gain: Any  # how strongly unexpected rises point to an unannounced meal
    sensor_noise: Any  # drives the sensor's AR(2) error
    sensor_min: Any  # that error's life
    sensor_period_min: Any
    white_noise: Any


# (value on day one, SD of its logarithm across people, the largest factor by which learning may move it)
_TABLE = Parameters(
    insulin_gain=(1.0, 0.3, 3.0),
    carb_gain=(1.0, 0.3, 3.0),
    insulin_lag_min=(55.0, 0.2, 2.0),
    carb_lag_min=(30.0, 0.3, 2.5),
    tail_share=(0.25, 0.4, 3.0),
    tail_lag_min=(100.0, 0.3, 2.0),
    relax_min=(120.0, 0.4, 4.0),
    rest_mg_dl=(135.0, 0.25, 3.0),
    fast_min=(35.0, 0.5, 6.0),
    fast_noise=(0.2, 1.0, 40.0),
    slow_noise=(0.015, 0.7, 15.0),
    sensitivity_noise=(0.006, 0.5, 5.0),
    glucose_noise=(0.4, 1.0, 25.0),
    noise_growth=(1.5, 0.5, 4.0),
    meal_error=(0.25, 0.4, 4.0),
    unannounced_noise=(2.0, 1.0, 20.0),
    unannounced_mean=(0.2, 1.5, 50.0),
    surprise_gain=(4.0, 1.0, 20.0),
    sensor_noise=(2.5, 0.7, 8.0),
    sensor_min=(26.0, 0.5, 6.0),
    sensor_period_min=(90.0, 0.4, 4.0),
    white_noise=(1.2, 1.0, 15.0),
)
_TYPICAL, _SPREAD, _FACTOR = np.array(_TABLE).T
NAMED = len(_TABLE)

# A person is a vector of offsets from day one: the logarithm of each parameter's factor, and then the Fourier
# coefficients of the logarithm of how much unannounced food to expect at each time of day.
OFFSET_SPREAD: Floats = np.concatenate((_SPREAD, np.full(2 * HARMONICS, 0.5)))
OFFSET_LIMIT: Floats = np.concatenate((np.log(_FACTOR), np.full(2 * HARMONICS, 2.5)))
DAY_ONE: Floats = np.zeros_like(OFFSET_SPREAD)


def parameters_of(offsets: Array | Floats) -> Parameters:
    return Parameters(*(_TYPICAL * jnp.exp(offsets[:NAMED])))


def appetite_of(offsets: Array | Floats, steps: int) -> Array:
    """The factor on the variance of unannounced food, for each of the day's `steps` steps."""
    angles = 2 * np.pi * np.outer((np.arange(steps) + 0.5) / steps, np.arange(1, HARMONICS + 1))
    return jnp.exp(jnp.asarray(np.hstack((np.sin(angles), np.cos(angles)))) @ offsets[NAMED:])


def values_of(offsets: Floats | float) -> Floats:
    """Offsets as they are stored: the parameters themselves, so that a model outlives a change of day one."""
    offsets = DAY_ONE + offsets
    return np.concatenate((_TYPICAL * np.exp(offsets[:NAMED]), offsets[NAMED:]))


def offsets_of(values: Floats) -> Floats:
    offsets = np.concatenate((np.log(values[:NAMED] / _TYPICAL), values[NAMED:]))
    return np.clip(offsets, -OFFSET_LIMIT, OFFSET_LIMIT)
