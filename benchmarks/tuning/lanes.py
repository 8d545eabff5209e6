"""Simulated and relived days as plain arrays, and the bodies that live them, in single Euler steps."""

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.linalg import expm

from controller_core.numerics import Array, jax, jnp
from controller_core.predictor.timeline import DAY_STEPS, Scale
from trials.plants import fast, hovorka, kanderian, plant_of
from trials.relive import Curve, RecordedDays
from trials.relive._effect import FULL_EFFECT_MG_DL
from trials.relive._record import UNSCORED_STEPS
from trials.world import World


class Days(NamedTuple):
    """An entry for each step."""

    carbs_g: Array
    announced_g: Array
    bolused_g: Array
    corrects: Array
    insulin_effect: Array
    sensor_gain: Array
    sensor_error_mg_dl: Array
    observed: Array
    scored: Array
    clock_steps: Array
    recorded_mg_dl: Array
    recorded_bolus_u: Array
    recorded_u: Array  # all insulin


class Lane(NamedTuple):
    state: Array
    parameters: Array
    settings: Array  # `Scale`, then the maximum basal and the ISF that day one believes
    days: Days


class Body(NamedTuple):
    """Both take a state, the parameters and one step of `Days`. `step` also takes the insulin given, in U."""

    glucose_mg_dl: Callable[..., Array]
    step: Callable[..., Array]


def stacked(lanes: Iterable[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *lanes)


def simulated(world: World) -> Lane:
    module = {"fast": fast, "hovorka": hovorka, "kanderian": kanderian}[plant_of(world.body)]
    state, parameters = module.pack([world.body])
    steps = np.arange(len(world.carbs_g))
    given = (getattr(world, name) for name in Days._fields[:7])
    days = Days(*given, ~world.sensor_silent, steps >= 0, steps % DAY_STEPS, *np.zeros((3, len(steps))))
    return Lane(state[:, 0], parameters[:, 0], _settings(world), Days(*np.array(days, float)))


def relived(record: RecordedDays, first: int, steps: int, strength: float, curve: Curve) -> Lane:
    """`steps` steps of a record from `first` on."""
    index = np.arange(first, first + steps)
    recorded_mg_dl = np.interp(index, record.reading_steps, record.readings.glucose_mg_dl)
    observed, zeros = np.isin(index, record.reading_steps), np.zeros(steps)
    clock = (record.therapy.second_of_day(record.start_s) // 300 + index) % DAY_STEPS
    carbs_g, bolus_u = record.carbs_g[index], record.bolus_u[index]
    days = Days(
        *(carbs_g, carbs_g, zeros, zeros, zeros + 1, zeros + 1, zeros),
        *(observed, observed & (index >= first + UNSCORED_STEPS), clock),
        *(recorded_mg_dl, bolus_u, bolus_u + record.basal_u_per_h[index] / 12),
    )
    # The curve is the output of three lags and a fading store.
    slopes = (
        np.diag(-1 / np.array([*[curve.rise_min] * 3, curve.fade_min])) + np.eye(4, k=-1) / curve.rise_min
    )
    transition, entry = expm(5 * slopes), expm(2.5 * slopes)[:, 0]
    peak = max((np.linalg.matrix_power(transition, step) @ entry)[-1] for step in range(20, 60))
    entry *= strength * record.therapy.isf_mg_dl_per_u.daily_mean() / peak
    return Lane(
        np.zeros(4), np.column_stack((transition, entry)), _settings(record), Days(*np.array(days, float))
    )


def _settings(source: World | RecordedDays) -> np.ndarray:
    scale = Scale.of(source.therapy)
    return np.array([*scale, source.therapy.max_basal_u_per_h, scale._believed().isf_mg_dl_per_u])


def _euler(slopes: Callable[[Array], Array], start: Array, minutes: int) -> Array:
    return jax.lax.scan(lambda x, _: (x + slopes(x), None), start, length=minutes)[0]


def _by_euler(module: Any) -> Body:
    def step(state: Array, parameters: Array, day: Days, insulin_u: Array) -> Array:
        with patch.object(module, "integrate", _euler):
            return module.step(state, parameters, insulin_u, day.carbs_g, day.insulin_effect)

    return Body(lambda state, parameters, _: module.glucose_mg_dl(state, parameters), step)


def _fast_step(state: Array, parameters: Array, day: Days, insulin_u: Array) -> Array:
    p = SimpleNamespace(**dict(zip(fast.PARAMETERS, parameters, strict=True)))
    p.kabs = jnp.minimum(p.kabs, 1.0)  # faster than this is unstable at one minute, and makes no difference
    infusion = insulin_u / 5 * fast.PMOL_PER_U / p.BW

    def minute(carry: tuple, _: None) -> tuple[tuple, None]:
        x, uneaten_g, meal_mg, eating = carry
        bite_g = jnp.minimum(uneaten_g, fast.EATING_G_PER_MIN)
        meal_mg = jnp.where((bite_g > 0) & (eating == 0), x[0] + x[1], meal_mg) + 1000 * bite_g
        x += fast._slopes(x, p, infusion, 1000 * bite_g, meal_mg, day.insulin_effect)
        return (x, uneaten_g - bite_g, meal_mg, jnp.sign(bite_g)), None

    uneaten_g, *meal = state[fast.COMPARTMENTS :]
    start = (state[: fast.COMPARTMENTS], uneaten_g + day.carbs_g, *meal)
    (x, *meal), _ = jax.lax.scan(minute, start, length=5)
    return jnp.concatenate((x, jnp.stack(meal)))


def _relived_mg_dl(state: Array, _: Array, day: Days) -> Array:
    lowered = day.recorded_mg_dl * jnp.exp(-jnp.maximum(state[-1], 0) / FULL_EFFECT_MG_DL)
    return lowered - jnp.minimum(state[-1], 0)


BODIES = {
    "fast": Body(lambda state, parameters, _: fast.glucose_mg_dl(state, parameters), _fast_step),
    "hovorka": _by_euler(hovorka),
    "kanderian": _by_euler(kanderian),
    "relived": Body(
        _relived_mg_dl, lambda x, p, day, units: (p * jnp.append(x, units - day.recorded_u)).sum(axis=1)
    ),
}
