"""The numbers of the physiological prior: their typical values, and how far learning may move them."""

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


# (typical value, SD of its logarithm across people, lowest, highest). Stored models must stay within the
# bounds, so those may widen but never narrow. Insulin taken for weak is dosed too freely, hence its floor.
_TABLE = Parameters(
    insulin_gain=(1.2, 0.25, 0.5, 4.0),
    carb_gain=(1.21, 0.3, 0.3, 3.0),
    insulin_lag_min=(54.8, 0.2, 25.0, 110.0),
    carb_lag_min=(26.5, 0.3, 10.0, 75.0),
    tail_share=(0.36, 0.4, 0.05, 0.8),
    tail_lag_min=(66.1, 0.3, 40.0, 200.0),
    relax_min=(98.7, 0.4, 30.0, 500.0),
    rest_mg_dl=(136.0, 0.25, 40.0, 400.0),
    fast_min=(35.1, 0.5, 6.0, 200.0),
    fast_noise=(0.202, 1.0, 0.005, 8.0),
    slow_noise=(0.0149, 0.7, 0.001, 0.25),
    sensitivity_noise=(0.0102, 0.5, 0.001, 0.03),
    glucose_noise=(0.353, 1.0, 0.015, 10.0),
    noise_growth=(1.48, 0.5, 0.4, 6.0),
    meal_error=(0.21, 0.4, 0.05, 1.0),
    unannounced_noise=(2.54, 1.0, 0.1, 40.0),
    unannounced_mean=(0.2, 1.5, 0.004, 10.0),
    surprise_gain=(4.81, 1.0, 0.2, 80.0),
    sensor_noise=(1.81, 0.7, 0.3, 20.0),
    sensor_min=(27.7, 0.5, 4.0, 150.0),
    sensor_period_min=(90.5, 0.4, 20.0, 360.0),
    white_noise=(0.486, 1.0, 0.08, 20.0),
)
_TYPICAL, _SPREAD, LOWEST, HIGHEST = np.array(_TABLE).T
NAMED = len(_TABLE)
APPETITE_LIMIT = 2.5

# A person is a vector of offsets from those: the logarithm of each parameter's factor, and then the Fourier
# coefficients of the logarithm of how much unannounced food to expect at each time of day.
_HARMONICS = np.ones(2 * HARMONICS)
OFFSET_SPREAD: Floats = np.append(_SPREAD, 0.5 * _HARMONICS)
LOWEST_OFFSETS: Floats = np.append(np.log(LOWEST / _TYPICAL), -APPETITE_LIMIT * _HARMONICS)
HIGHEST_OFFSETS: Floats = np.append(np.log(HIGHEST / _TYPICAL), APPETITE_LIMIT * _HARMONICS)
DAY_ONE: Floats = np.zeros_like(OFFSET_SPREAD)


def parameters_of(offsets: Array | Floats) -> Parameters:
    return Parameters(*(_TYPICAL * jnp.exp(offsets[:NAMED])))


def appetite_of(offsets: Array | Floats, steps: int) -> Array:
    """The factor on the variance of unannounced food, for each of the day's `steps` steps."""
    angles = 2 * np.pi * np.outer((np.arange(steps) + 0.5) / steps, np.arange(1, HARMONICS + 1))
    return jnp.exp(jnp.asarray(np.hstack((np.sin(angles), np.cos(angles)))) @ offsets[NAMED:])


def values_of(offsets: Floats | float) -> Floats:
    """Offsets as they are stored: the parameters themselves, so a model outlives a change of the table."""
    offsets = DAY_ONE + offsets
    named = (_TYPICAL * np.exp(offsets[:NAMED])).clip(LOWEST, HIGHEST)
    return np.append(named, offsets[NAMED:].clip(-APPETITE_LIMIT, APPETITE_LIMIT))


def offsets_of(values: Floats) -> Floats:
    return np.append(np.log(values[:NAMED] / _TYPICAL), values[NAMED:])
