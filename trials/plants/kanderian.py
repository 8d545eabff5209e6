"""The Medtronic virtual patient of Kanderian et al. (2009), in JAX.

A state's first axis is `STATE` and the parameters' is `PARAMETERS`. Any further axes are people. Glucose and
food are in mg/dL, insulin in µU/mL, its clearance `CI` in mL/min, the volume `VG` in dL, and time in minutes.

The equations agree with IVP/Model.py of illinoistech-itm/py-mgipsim on GitHub, except that it absorbs 80% of
a meal and these absorb all of it. The ten people are from kanderian_dynamics_params.csv and
kanderian_meal_params.csv of KeAWang/differentiable_t1d, each with the median absorption time of their main
meals. No second copy of that whole table was found.
"""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from controller_core.numerics import Array, jnp
from controller_core.records import Floats
from trials.plants._blocks import BlockPlant, compiled, integrate
from trials.results import STEP_MIN

PARAMETERS = ("CI", "tau1", "tau2", "VG", "p2", "EGP", "GEZI", "SI", "taum")
STATE = ("depot", "insulin", "action", "stomach", "gut", "plasma", "subcutaneous")
_SENSOR_LAG_MIN = 10.0
# Only a fatal overdose clears glucose this fast, and any faster the integrator would diverge.
_FASTEST_PER_MIN = 4.0


def holding_basal_u_per_h(body: Mapping[str, float], glucose_mg_dl: float) -> float:
    """The rate at which fasting glucose rests at this level; zero if it rests lower without any insulin."""
    return 60e-6 * body["CI"] * max(body["EGP"] / glucose_mg_dl - body["GEZI"], 0.0) / body["SI"]


def pack(people: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats]:
    """The first state and the parameters, with a column for each person.

    A person starts at the glucose `G0`, with insulin at rest under `basal_u_per_h`.
    """
    p = SimpleNamespace(**{name: np.array([person[name] for person in people]) for name in people[0]})
    insulin, empty = 1e6 * p.basal_u_per_h / 60 / p.CI, np.zeros(len(people))
    state = np.array((insulin, insulin, p.SI * insulin, empty, empty, p.G0, p.G0))
    return state, np.array([getattr(p, name) for name in PARAMETERS], float)


def glucose_mg_dl(state: Array, parameters: Array) -> Array:
    """Glucose under the skin, which is what a sensor measures."""
    return state[STATE.index("subcutaneous")]


def step(state: Array, parameters: Array, insulin_u: Array, carbs_g: Array, insulin_effect: Array) -> Array:
    """Five minutes, over which the insulin goes in evenly. A meal is in the stomach at once."""
    p = SimpleNamespace(**dict(zip(PARAMETERS, parameters, strict=True)))

    def slopes(x: Array) -> Array:
        depot, insulin, action, stomach, gut, plasma, skin = x
        return jnp.stack(
            (
                (1e6 * insulin_u / STEP_MIN / p.CI - depot) / p.tau1,
                (depot - insulin) / p.tau2,
                p.p2 * (p.SI * insulin_effect * insulin - action),
                -stomach / p.taum,
                (stomach - gut) / p.taum,
                p.EGP - (p.GEZI + jnp.minimum(action, _FASTEST_PER_MIN)) * plasma + gut / p.taum,
                (plasma - skin) / _SENSOR_LAG_MIN,
            )
        )

    eaten = 1000 * carbs_g / p.VG
    fed = jnp.stack([row + eaten * (name == "stomach") for name, row in zip(STATE, state, strict=True)])
    return integrate(slopes, fed, int(STEP_MIN))


class KanderianPlant(BlockPlant):
    _pack, _step, _glucose = staticmethod(pack), staticmethod(compiled(step)), staticmethod(glucose_mg_dl)
