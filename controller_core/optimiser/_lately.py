"""How the last hours have gone, in a few numbers that no forecast and no bolus enters."""

from typing import Any, NamedTuple

import numpy as np

from controller_core.numerics import Array, jnp
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor.memory import Memory
from controller_core.therapy import DEFAULT_TARGET_MG_DL

# A step counts this much less than the next, so about eight hours count.
DECAY = 0.99
# This many ordinary steps join each mean, so that a first hour of readings says little.
ORDINARY_STEPS = 24.0
LEVEL_UNIT_MG_DL = 40.0
# Working sensors are seldom smoother than this, and one that is earns no more insulin for it.
SMOOTHEST = -0.5
# Hours above about 190 mg/dL may be a blocked set, and earn no more insulin than hours at that level.
HIGHEST_LEVEL = 1.25


class Lately(NamedTuple):
    """Each is 0 when it is ordinary, and about 1 when it is clearly more."""

    level: Array  # of glucose
    lows: Array
    basal: Array  # over the schedule
    roughness: Array  # of the readings
    headroom: Array  # how far from a low the learned weeks stayed


def signs_of(reading_mg_dl: Array, before_mg_dl: Array, extra_basal: Array) -> Array:
    """`Lately`'s first four, for a step. Each is bounded, so a blocked set or a spike says little."""
    return jnp.stack(
        (
            (jnp.minimum(reading_mg_dl, 250) - 140) / LEVEL_UNIT_MG_DL,
            _nearness_to_low(reading_mg_dl),
            jnp.clip(extra_basal, -1, 3),
            jnp.minimum(jnp.abs(reading_mg_dl - before_mg_dl), 15) / 4 - 1,
        )
    )


def lately(readings_mg_dl: Array, observed: Array, extra_basal: Array, headroom: Array) -> Lately:
    """`extra_basal` is each step's basal over the schedule, in multiples of the mean scheduled rate."""
    weights = observed[1:] * DECAY ** np.arange(len(observed) - 1)[::-1]
    signs = signs_of(readings_mg_dl[1:], readings_mg_dl[:-1], extra_basal[1:])
    return Lately._make((*(signs @ weights / (weights.sum() + ORDINARY_STEPS)), headroom))


def headroom(memory: Memory) -> Array:
    """1 if no remembered moment was near a low, 0 if many were or none is remembered."""
    nearness = jnp.where(memory.used, _nearness_to_low(memory.inputs[0]), 0).sum()
    return jnp.exp(-4 * (nearness + 2) / (memory.used.sum() + 1e-3))


def _nearness_to_low(glucose_mg_dl: Array) -> Array:
    return jnp.clip(100 - glucose_mg_dl, 0, 40) / 4


def adjusted(tuning: Tuning, lately: Lately, target_mg_dl: Array) -> Tuning:
    """The constants for this moment. A field `x_for_y` says how far each unit of the sign `y` moves `x`.

    Weights and gains move by their logarithm. A share never falls under 0.
    """
    level = lately.level - jnp.maximum(target_mg_dl - DEFAULT_TARGET_MG_DL, 0) / LEVEL_UNIT_MG_DL
    signs = lately._replace(
        level=jnp.minimum(level, HIGHEST_LEVEL), roughness=jnp.maximum(lately.roughness, SMOOTHEST)
    )._asdict()
    shifts: dict[str, Any] = {}
    for field, amount in tuning._asdict().items():
        name, _, sign = field.partition("_for_")
        if sign in signs:
            shifts[name] = shifts.get(name, 0) + amount * signs[sign]
    return tuning._replace(**{name: _moved(name, getattr(tuning, name), by) for name, by in shifts.items()})


def _moved(name: str, value: Any, shift: Array) -> Any:
    if name.endswith(("_weight", "_gain")):
        return value * jnp.exp(jnp.clip(shift, -2, 2))
    return jnp.maximum(value + shift, 0) if name.endswith("_share") else value + shift
