"""The UVA/Padova equations (Dalla Man et al., 2007) as simglucose runs them, in JAX.

A state's first axis is `STATE` and the parameters' is `PARAMETERS`. Any further axes are people.
"""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from controller_core.numerics import Array, jax, jnp
from controller_core.records import Floats
from trials.plants._blocks import WIDTH as WIDTH
from trials.plants._blocks import BlockPlant, compiled, integrate
from trials.results import STEP_MIN

PARAMETERS = (
    *("BW", "kmax", "kmin", "b", "d", "kabs", "f"),
    *("Vg", "kp1", "kp2", "kp3", "Fsnc", "ke1", "ke2", "k1", "k2", "Vm0", "Vmx", "Km0", "ksc"),
    *("Vi", "Ib", "m1", "m2", "m30", "m4", "ka1", "ka2", "kd", "p2u", "ki"),
)
STATE = (
    *("solid", "liquid", "gut", "plasma", "tissue", "insulin", "action", "signal", "delayed_signal"),
    *("liver", "depot", "absorbing", "subcutaneous", "uneaten_g", "meal_mg", "eating"),
)
COMPARTMENTS = 13
EATING_G_PER_MIN = 5.0
PMOL_PER_U = 6000.0


def pack(people: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats]:
    """The first state and the parameters, with a column for each person."""
    state = np.zeros((len(STATE), len(people)))
    state[:COMPARTMENTS] = [[person[f"x0_{index + 1}"] for person in people] for index in range(COMPARTMENTS)]
    return state, np.array([[person[name] for person in people] for name in PARAMETERS])


def glucose_mg_dl(state: Array, parameters: Array) -> Array:
    """Glucose under the skin: what a sensor measures, and what simglucose reports as true."""
    return state[STATE.index("subcutaneous")] / parameters[PARAMETERS.index("Vg")]


def step(state: Array, parameters: Array, insulin_u: Array, carbs_g: Array, insulin_effect: Array) -> Array:
    """Five minutes, over which the insulin goes in evenly. A meal starts at once, at 5 g a minute."""
    p = SimpleNamespace(**dict(zip(PARAMETERS, parameters, strict=True)))
    infusion = insulin_u / STEP_MIN * PMOL_PER_U / p.BW

    def minute(_: int, carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        x, uneaten_g, meal_mg, eating = carry
        bite_g = jnp.minimum(uneaten_g, EATING_G_PER_MIN)
        meal_mg = jnp.where((bite_g > 0) & (eating == 0), x[0] + x[1], meal_mg) + 1000 * bite_g

        x = integrate(lambda x: _slopes(x, p, infusion, 1000 * bite_g, meal_mg, insulin_effect), x, 1)
        return x, uneaten_g - bite_g, meal_mg, jnp.sign(bite_g)

    uneaten_g, meal_mg, eating = state[COMPARTMENTS:]
    start = (state[:COMPARTMENTS], uneaten_g + carbs_g, meal_mg, eating)
    x, *meal = jax.lax.fori_loop(0, int(STEP_MIN), minute, start)
    return jnp.concatenate((x, jnp.stack(meal)))


def _slopes(
    x: Array, p: SimpleNamespace, infusion: Array, eaten: Array, meal_mg: Array, effect: Array
) -> Array:
    solid, liquid, gut, plasma, tissue, insulin, action, signal, delayed, liver, depot, absorbing, skin = x
    fullness = (solid + liquid) / jnp.where(meal_mg > 0, meal_mg, 1.0)
    slowing = jnp.tanh(2.5 * (fullness - p.b) / (1 - p.b)) - jnp.tanh(2.5 * (fullness - p.d) / p.d)
    emptying = jnp.where(meal_mg > 0, p.kmin + (p.kmax - p.kmin) / 2 * (slowing + 2), p.kmax)
    appearance = p.f * p.kabs * gut / p.BW
    production = jnp.maximum(p.kp1 - p.kp2 * plasma - p.kp3 * delayed, 0)
    excretion = p.ke1 * jnp.maximum(plasma - p.ke2, 0)
    uptake = (p.Vm0 + p.Vmx * action) * tissue / (p.Km0 + tissue)
    exchange = p.k1 * plasma - p.k2 * tissue
    concentration = effect * insulin / p.Vi
    return jnp.stack(
        (
            eaten - p.kmax * solid,
            p.kmax * solid - emptying * liquid,
            emptying * liquid - p.kabs * gut,
            (plasma >= 0) * (production + appearance - p.Fsnc - excretion - exchange),
            (tissue >= 0) * (exchange - uptake),
            p.m1 * liver + p.ka1 * depot + p.ka2 * absorbing - (p.m2 + p.m4) * insulin,
            p.p2u * (concentration - p.Ib - action),
            p.ki * (concentration - signal),
            p.ki * (signal - delayed),
            p.m2 * insulin - (p.m1 + p.m30) * liver,
            infusion - (p.ka1 + p.kd) * depot,
            p.kd * depot - p.ka2 * absorbing,
            (skin >= 0) * p.ksc * (plasma - skin),
        )
    )


class FastPlant(BlockPlant):
    _pack, _step, _glucose = staticmethod(pack), staticmethod(compiled(step)), staticmethod(glucose_mg_dl)
