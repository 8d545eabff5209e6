"""The open-loop simulations from which the paper's controller learns a person."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np

from controller_core import limits
from controller_core.paper.narx import PMOL_PER_U, Episode
from controller_core.paper.settings import bounded, check_fields, check_order
from controller_core.records import Floats
from trials.draws.insulin_effect import draw_insulin_effect
from trials.draws.meals import FULL_MEAL_WEIGHT_KG
from trials.draws.person import _starting_at
from trials.draws.sensor import draw_sensor
from trials.draws.streams import Streams, steps
from trials.plants import make_plant, plant_of
from trials.plants.fast import WIDTH
from trials.results import STEP_MIN, STEPS_PER_DAY
from trials.scenarios.schema import Scenario, Sensitivity, Sensor
from trials.wearer import CORRECT_ABOVE_MG_DL, CORRECT_TO_MG_DL


@dataclass(frozen=True)
class Experiments:
    """What the simulations vary. Each holds one basal rate, and ends early if the sensor leaves its range."""

    points: int = bounded(5000, 100, 8000)  # N_D, for each part of the day
    validation_days: float = bounded(21.0, 1, 100)
    simulation_h: float = bounded(6.0, 3, 24)
    lowest_start_mg_dl: float = bounded(70.0, 50, 350)
    highest_start_mg_dl: float = bounded(300.0, 50, 350)
    highest_basal_pmol_min: float = bounded(500.0, 1, 3000)
    meals_per_day: float = bounded(3.0, 0, 12)
    smallest_meal_g: float = bounded(20.0, 0, 200)
    largest_meal_g: float = bounded(100.0, 0, 200)
    bolus_delay_min: float = bounded(20.0, 0, 120)
    carb_error_percent: float = bounded(30.0, 0, 100)
    pump_noise_pmol_min: float = bounded(0.1, 0, 100)
    sensor_noise: bool = True
    sensitivity_swing_percent: float = bounded(0.0, 0, 90)  # by time of day, as in the `circadian` scenario

    def __post_init__(self) -> None:
        check_fields(self)
        check_order(self, "lowest_start_mg_dl", "highest_start_mg_dl")
        check_order(self, "smallest_meal_g", "largest_meal_g")


def simulations(name: str, body: Mapping[str, float], plan: Experiments, seed: int) -> Iterator[Episode]:
    """Recordings without end, as sensor, person and pump report them. They share no draw with any trial."""
    for batch in count():
        yield from _batch(body, plan, Streams(seed, f"{name}/experiments/{batch}"))


def _batch(body: Mapping[str, float], plan: Experiments, streams: Streams) -> Iterator[Episode]:
    random, shape = streams.generator("plan"), (WIDTH, steps(60 * plan.simulation_h))

    def spread(lowest: float, highest: float) -> Floats:  # a Latin hypercube, which covers the range evenly
        return lowest + (highest - lowest) * (random.permutation(WIDTH) + random.random(WIDTH)) / WIDTH

    start_mg_dl = spread(plan.lowest_start_mg_dl, plan.highest_start_mg_dl)
    basal, first_step = spread(0, plan.highest_basal_pmol_min), spread(0, STEPS_PER_DAY).astype(np.int64)
    sizes_g = random.uniform(plan.smallest_meal_g, plan.largest_meal_g, shape)
    eaten_g = sizes_g * min(1.0, body["BW"] / FULL_MEAL_WEIGHT_KG)
    eaten_g *= random.random(shape) < plan.meals_per_day / STEPS_PER_DAY
    misjudged = 1 + plan.carb_error_percent / 100 * random.standard_normal(shape)
    told_g = np.clip(eaten_g * misjudged, 0, limits.MAX_CARBS_G).round(1)
    bolused_g = np.pad(told_g, ((0, 0), (steps(plan.bolus_delay_min), 0)))
    pumped = np.maximum(basal[:, None] + plan.pump_noise_pmol_min * random.standard_normal(shape), 0)
    sensor = draw_sensor(Sensor(model="simglucose" if plan.sensor_noise else "perfect"), streams, WIDTH)
    glucose = sensor.error_mg_dl.reshape(WIDTH, -1)[:, : shape[1]].copy()
    swing = Scenario(name="swing", sensitivity=Sensitivity(amplitude_percent=plan.sensitivity_swing_percent))
    effect = draw_insulin_effect(swing, streams, 2)[0]

    plant = make_plant(plant_of(body), [_starting_at(body, mg_dl) for mg_dl in start_mg_dl])
    for step in range(shape[1]):
        glucose[:, step] += plant.glucose_mg_dl()
        corrects = (bolused_g[:, step] > 0) & (glucose[:, step] > CORRECT_ABOVE_MG_DL)
        bolus_u = (
            bolused_g[:, step] / body["CR"] + corrects * (glucose[:, step] - CORRECT_TO_MG_DL) / body["CF"]
        )
        insulin_u = bolus_u + pumped[:, step] * STEP_MIN / PMOL_PER_U
        plant.step(list(zip(insulin_u, eaten_g[:, step], effect[first_step + step], strict=True)))

    shown = (glucose > limits.SENSOR_LOW_MG_DL) & (glucose < limits.SENSOR_HIGH_MG_DL)
    for row, length in enumerate(shown.cumprod(axis=1).sum(axis=1)):
        rates = np.full(length, basal[row].round(1))
        yield Episode(
            glucose[row, :length].round(2), told_g[row, :length], rates, STEP_MIN * float(first_step[row])
        )
