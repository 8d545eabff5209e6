"""A person's body, named or drawn, and the pump settings that they were given."""

from collections.abc import Mapping

import numpy as np

from controller_core import limits
from controller_core.therapy import Schedule, Therapy
from device_adapters.virtual.people import patient_parameters
from trials.cohort import base_patient, select_patients
from trials.draws.streams import Streams
from trials.plants import _SIMGLUCOSE_PLANTS, PlantName, plant_of
from trials.scenarios.schema import Physiology, Settings

DRAWN_VARIATION_PERCENT = 15.0
# Further out, the products of several factors stop being people.
MAX_DEVIATIONS = 2.0
# Each group shares one factor. A parameter in several groups gets their product.
GROUPS = (
    ("BW",),
    ("Vmx", "kp3", "CF", "CR"),  # sensitivity to insulin, which well-kept settings follow
    ("Vmx",),
    ("kp3",),
    ("kp2",),
    ("kmax", "kmin"),
    ("kabs",),
    ("ka1", "ka2"),
    ("kd",),
    ("p2u",),
    ("ki",),
    ("ksc",),
    ("Ib",),
)


def draw_body(physiology: Physiology, streams: Streams, plant: PlantName = "fast") -> dict[str, float]:
    """The plant's parameters and first state, with the carb ratio `CR` and the ISF `CF` that suit them."""
    base_name = base_patient(streams.patient)
    percent = physiology.variation_percent
    if percent is None:
        percent = 0.0 if base_name == streams.patient else DRAWN_VARIATION_PERCENT

    def factors(random: np.random.Generator, count: int) -> list[float]:
        deviations = random.standard_normal(count).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS)
        return list(np.exp(percent / 100 * deviations).tolist())

    if plant in _SIMGLUCOSE_PLANTS:
        body = dict(patient_parameters(base_name))
        body = _varied(body, factors(streams.generator("body"), len(GROUPS))) if percent else body
    else:
        from trials.draws._adults import draw_adult  # it loads JAX

        select_patients(streams.patient, plant)
        body = draw_adult(plant, streams, factors)
    start_mg_dl = physiology.initial_glucose_mg_dl
    return body if start_mg_dl is None else _starting_at(body, start_mg_dl)


def _starting_at(body: Mapping[str, float], glucose_mg_dl: float) -> dict[str, float]:
    if plant_of(body) != "fast":
        return {**body, "G0": glucose_mg_dl}
    factor = glucose_mg_dl * body["Vg"] / body["x0_13"]
    return {**body, **{name: body[name] * factor for name in ("x0_4", "x0_5", "x0_13")}}


def _varied(base: Mapping[str, float], factors: list[float]) -> dict[str, float]:
    """Scales the parameters, then restores the steady state at the same fasting glucose."""
    body = dict(base)
    for group, factor in zip(GROUPS, factors, strict=True):
        for name in group:
            body[name] *= factor
    body["CF"] *= base["BW"] / body["BW"]
    for name in ("u2ss", "x0_6", "x0_8", "x0_9", "x0_10"):
        body[name] *= body["Ib"] / base["Ib"]
    body["x0_11"] = body["u2ss"] / (body["ka1"] + body["kd"])
    body["x0_12"] = body["x0_11"] * body["kd"] / body["ka2"]
    for slope, level in (("kp2", "x0_4"), ("kp3", "x0_9")):
        body["kp1"] += body[slope] * body[level] - base[slope] * base[level]
    return body


def draw_therapy(settings: Settings, body: Mapping[str, float], streams: Streams) -> Therapy:
    errors = streams.generator("therapy").uniform(-1, 1, 3) / 100
    basal = body["u2ss"] * body["BW"] / 100 * settings.basal_factor
    basal = _within(basal * (1 + errors[0] * settings.basal_error_percent), 0.025, limits.MAX_BASAL_U_PER_H)
    isf = body["CF"] * settings.isf_factor * (1 + errors[1] * settings.isf_error_percent)
    ratio = body["CR"] * settings.carb_ratio_factor * (1 + errors[2] * settings.carb_ratio_error_percent)
    highest = settings.max_basal_u_per_h or settings.max_basal_factor * basal
    return Therapy(
        timezone="UTC",
        basal_u_per_h=Schedule.constant(basal),
        isf_mg_dl_per_u=Schedule.constant(_within(isf, *limits.ISF_RANGE_MG_DL_PER_U)),
        carb_ratio_g_per_u=Schedule.constant(_within(ratio, *limits.CARB_RATIO_RANGE_G_PER_U)),
        max_basal_u_per_h=_within(highest, basal, limits.MAX_BASAL_U_PER_H),
        target_mg_dl=float(settings.target_mg_dl),
        max_iob_u=settings.max_iob_u,
        pump_step_u_per_h=settings.pump_step_u_per_h,
        insulin=settings.insulin,
    )


def _within(value: float, lowest: float, highest: float) -> float:
    return float(min(max(value, lowest), highest))
