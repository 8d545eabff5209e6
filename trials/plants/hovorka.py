"""The equations of Hovorka et al. (2004), in JAX.

A state's first axis is `STATE` and the parameters' is `PARAMETERS`. Any further axes are people. Glucose and
food are in µmol/kg, insulin under the skin in U and in plasma in mU/L, volumes in mL/kg, and time in minutes.

The equations were checked against Cambridge.ts of hpeuscher/loopinsight1 on GitHub. They agree under 162
mg/dL. It has another renal loss above that, and lets the liver's output go below zero. The population agrees
with src/parameters.py of federicomarra/dtu-mt-patient-generator, but for the spread of the glucose volume.
McGillDiabetesLab/artificial-pancreas-simulator draws people with 35 to 60% of these insulin sensitivities.
"""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from controller_core import limits
from controller_core.numerics import Array, jnp
from controller_core.records import Floats
from trials.plants._blocks import BlockPlant, compiled, integrate
from trials.results import STEP_MIN

PARAMETERS = (
    "BW",
    "EGP0",
    "F01",
    "k12",
    "ka1",
    "ka2",
    "ka3",
    "St",
    "Sd",
    "Se",
    "ka",
    "ke",
    "VI",
    "VG",
    "km",
    "AG",
)
STATE = (
    *("depot", "absorbing", "insulin", "transport", "disposal", "suppression"),
    *("stomach", "gut", "plasma", "tissue", "subcutaneous"),
)
_UMOL_PER_G = 1e5 / limits.MG_DL_PER_MMOL_L
_SENSOR_LAG_MIN = 15.0
# Only a fatal overdose moves glucose this fast, and any faster the integrator would diverge.
_FASTEST_PER_MIN = 2.0


def holding_basal_u_per_h(body: Mapping[str, float], glucose_mg_dl: float) -> float:
    """The rate at which fasting glucose rests at this level, which is from 81 to 162 mg/dL.

    It is zero if glucose rests lower without any insulin.
    """
    p = SimpleNamespace(**body)
    plasma, surplus = glucose_mg_dl / limits.MG_DL_PER_MMOL_L * p.VG, max(p.EGP0 - p.F01, 0.0)
    # At rest, surplus − EGP0 Se I = plasma St I Sd I / (k12 + Sd I), which is a quadratic in insulin I.
    square = p.Sd * (plasma * p.St + p.EGP0 * p.Se)
    linear = p.EGP0 * p.Se * p.k12 - surplus * p.Sd
    insulin = (-linear + (linear**2 + 4 * square * surplus * p.k12) ** 0.5) / (2 * square)
    return float(60e-6 * insulin * p.ke * p.VI * p.BW)


def pack(people: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats]:
    """The first state and the parameters, with a column for each person.

    A person starts at the glucose `G0`, in mg/dL, with insulin at rest under `basal_u_per_h`.
    """
    p = SimpleNamespace(**{name: np.array([person[name] for person in people]) for name in people[0]})
    depot, empty = p.basal_u_per_h / 60 / p.ka, np.zeros(len(people))
    insulin = 1e6 * p.ka * depot / (p.VI * p.BW * p.ke)
    plasma = p.G0 / limits.MG_DL_PER_MMOL_L * p.VG
    tissue = p.St * insulin * plasma / (p.k12 + p.Sd * insulin)
    actions = (p.St * insulin, p.Sd * insulin, p.Se * insulin)
    state = np.array((depot, depot, insulin, *actions, empty, empty, plasma, tissue, plasma))
    return state, np.array([getattr(p, name) for name in PARAMETERS])


def glucose_mg_dl(state: Array, parameters: Array) -> Array:
    """Glucose under the skin, which is what a sensor measures."""
    return limits.MG_DL_PER_MMOL_L * state[STATE.index("subcutaneous")] / parameters[PARAMETERS.index("VG")]


def step(state: Array, parameters: Array, insulin_u: Array, carbs_g: Array, insulin_effect: Array) -> Array:
    """Five minutes, over which the insulin goes in evenly. A meal is in the stomach at once."""
    p = SimpleNamespace(**dict(zip(PARAMETERS, parameters, strict=True)))

    def slopes(x: Array) -> Array:
        depot, absorbing, insulin, transport, disposal, suppression, stomach, gut, plasma, tissue, skin = x
        acting, mmol_l = insulin_effect * insulin, plasma / p.VG
        production = p.EGP0 * jnp.maximum(1 - suppression, 0)
        exchange = jnp.minimum(transport, _FASTEST_PER_MIN) * plasma - p.k12 * tissue
        uptake = p.F01 * jnp.minimum(mmol_l / 4.5, 1)
        excretion = 0.003 * jnp.maximum(mmol_l - 9, 0) * p.VG
        return jnp.stack(
            (
                insulin_u / STEP_MIN - p.ka * depot,
                p.ka * (depot - absorbing),
                1e6 * p.ka * absorbing / (p.VI * p.BW) - p.ke * insulin,
                p.ka1 * (p.St * acting - transport),
                p.ka2 * (p.Sd * acting - disposal),
                p.ka3 * (p.Se * acting - suppression),
                -p.km * stomach,
                p.km * (stomach - gut),
                production + p.km * gut - exchange - uptake - excretion,
                exchange - jnp.minimum(disposal, _FASTEST_PER_MIN) * tissue,
                (plasma - skin) / _SENSOR_LAG_MIN,
            )
        )

    eaten = p.AG * _UMOL_PER_G * carbs_g / p.BW
    fed = jnp.stack([row + eaten * (name == "stomach") for name, row in zip(STATE, state, strict=True)])
    return integrate(slopes, fed, int(STEP_MIN))


class HovorkaPlant(BlockPlant):
    _pack, _step, _glucose = staticmethod(pack), staticmethod(compiled(step)), staticmethod(glucose_mg_dl)
