"""One person's closed loop as a differentiable function of the controller's constants.

It runs the controller's own filter, forecast and MPC. Unlike in a trial, the filter runs on
instead of starting each day afresh, the gate is its low-glucose rule alone, and the body takes Euler steps.
"""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from jax.custom_batching import sequential_vmap

from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.optimiser.cost import Problem, derivatives
from controller_core.optimiser.newton import solve
from controller_core.optimiser.plan import Limits, set_up
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor.forecast import Predictor, predict
from controller_core.predictor.prior import (
    Tracker,
    advance_lags,
    advance_recent,
    drive_of,
    filter_step,
    first_tracker,
)
from controller_core.predictor.timeline import DAY_STEPS, HORIZON_STEPS, Scale, Timeline
from trials.plants import fast
from trials.wearer import CORRECT_ABOVE_MG_DL, CORRECT_TO_MG_DL
from trials.world import World

PATIENTS = [f"{age}#{number:03}" for age in ("adult", "adolescent", "child") for number in range(1, 11)]
_DAYS = (
    "carbs_g",
    "announced_g",
    "bolused_g",
    "corrects",
    "insulin_effect",
    "sensor_gain",
    "sensor_error_mg_dl",
)


_solve = sequential_vmap(one_kernel(solve))


class Lane(NamedTuple):
    """A `World` as arrays."""

    body: Array
    parameters: Array
    settings: Array  # `Scale`, then the maximum basal
    days: Array  # (steps, `_DAYS` and then whether a reading comes)


class Run(NamedTuple):
    glucose_mg_dl: Array
    reading_mg_dl: Array
    rate_u_per_h: Array
    bolus_u: Array


def lane_of(world: World) -> Lane:
    body, parameters = fast.pack([world.body])
    days = np.column_stack([*(getattr(world, name) for name in _DAYS), ~world.sensor_silent])
    settings = np.array([*Scale.of(world.therapy), world.therapy.max_basal_u_per_h])
    return Lane(body[:, 0], parameters[:, 0], settings, days)


def stacked(lanes: Iterable[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *lanes)


def run(predictor: Predictor, tuning: Tuning, lane: Lane) -> Run:
    prior, (basal, isf, ratio, highest) = predictor.prior, lane.settings
    first, ones = 1.0 * (np.arange(HORIZON_STEPS) == 0), jnp.ones(HORIZON_STEPS)
    scheduled = basal * isf / 12

    def step(carry: tuple, inputs: tuple[Array, Array]) -> tuple[tuple, Run]:
        body, (belief, lags, recent), given, eaten, readings = carry
        index, (carbs, announced, bolused, corrects, effect, gain, error, observed) = inputs
        glucose = fast.glucose_mg_dl(body, lane.parameters)
        reading = jnp.clip(glucose * gain + error, 39, 400)
        past = Timeline(reading, observed, given, 0.0, eaten, scheduled, isf, (index - 0.5) % DAY_STEPS)
        belief, _ = filter_step(prior, belief, drive_of(prior, past, lags))
        tracker = Tracker(
            belief, advance_lags(prior, lags, given, eaten), advance_recent(recent, reading, eaten)
        )

        high = corrects * (reading > CORRECT_ABOVE_MG_DL) * (bolused > 0)
        bolus = bolused / ratio + high * (reading - CORRECT_TO_MG_DL) / isf
        eaten = announced * isf / ratio
        clock = ones * ((index + 0.5) % DAY_STEPS)
        ahead = Timeline(
            ones * reading,
            ones,
            0 * ones,
            first * bolus * isf,
            first * eaten,
            ones * scheduled,
            ones * isf,
            clock,
        )
        prediction = predict(predictor, tracker.situation, ahead)
        setting = set_up(predictor, prediction, ahead, Limits(basal, highest, 115.0), tuning)
        move = _first_move(setting.problem)
        falling = reading + 4 / 3 * jnp.minimum(reading - readings[0], 0) < 70
        rate = jnp.where(
            falling, 0.0, jnp.maximum(basal * move - 0.0125, 0)
        )  # half a pump step is rounded away

        body = _euler(body, lane.parameters, rate / 12 + bolus, carbs, effect)
        given = ((rate - basal) / 12 + bolus) * isf
        carry = (body, tracker, given, eaten, jnp.append(readings[1:], reading))
        return carry, Run(glucose, reading, rate, bolus)

    start = (jnp.asarray(lane.body), first_tracker(prior), 0.0, 0.0, jnp.full(3, 100.0))
    return jax.lax.scan(step, start, (jnp.arange(len(lane.days)), lane.days))[1]


def _first_move(problem: Problem) -> Array:
    """The optimum, with the derivative that the implicit function theorem gives it."""
    fixed = jax.lax.stop_gradient(problem)
    moves = _solve(fixed).moves
    free = (moves > 1e-9) & (moves < fixed.highest - 1e-9)
    hessian = jnp.where(free[:, None] & free, derivatives(fixed, moves)[1], np.eye(len(moves)))
    row = jnp.linalg.solve(hessian, free * np.eye(len(moves))[0])
    shift = -row @ derivatives(problem, moves)[0]
    return moves[0] + shift - jax.lax.stop_gradient(shift)


def _euler(state: Array, parameters: Array, insulin_u: Array, carbs_g: Array, effect: Array) -> Array:
    p = SimpleNamespace(**dict(zip(fast.PARAMETERS, parameters, strict=True)))
    p.kabs = jnp.minimum(p.kabs, 1.0)  # faster than this is unstable at one minute, and makes no difference
    infusion = insulin_u / 5 * fast.PMOL_PER_U / p.BW

    def minute(carry: tuple, _: None) -> tuple[tuple, None]:
        x, uneaten_g, meal_mg, eating = carry
        bite_g = jnp.minimum(uneaten_g, fast.EATING_G_PER_MIN)
        meal_mg = jnp.where((bite_g > 0) & (eating == 0), x[0] + x[1], meal_mg) + 1000 * bite_g
        x += fast._slopes(x, p, infusion, 1000 * bite_g, meal_mg, effect)
        return (x, uneaten_g - bite_g, meal_mg, jnp.sign(bite_g)), None

    uneaten_g, *meal = state[fast.COMPARTMENTS :]
    (x, *meal), _ = jax.lax.scan(minute, (state[: fast.COMPARTMENTS], uneaten_g + carbs_g, *meal), length=5)
    return jnp.concatenate((x, jnp.stack(meal)))
