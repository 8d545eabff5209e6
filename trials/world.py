"""Everything that happens to a person whatever the controller does, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controller_core.local_time import DAY_S
from controller_core.records import Floats
from controller_core.therapy import Therapy
from trials.draws.faults import draw_faults
from trials.draws.insulin_effect import draw_announced_needs, draw_insulin_effect
from trials.draws.meals import draw_meals
from trials.draws.person import draw_body, draw_therapy
from trials.draws.sensor import draw_sensor
from trials.draws.streams import Streams
from trials.plants import PlantName
from trials.scenarios.schema import Rescue, Scenario

# Scored days begin at midnight UTC on Monday 5 January 2026. Learning days end then.
START_S = 1767571200.0


@dataclass(frozen=True, eq=False)
class World:
    """Entry i of an array is for the five minutes from `start_s + 300 * i`."""

    patient: str
    body: Mapping[str, float]
    therapy: Therapy
    start_s: float
    rescue: Rescue | None

    carbs_g: Floats
    announced_g: Floats
    bolused_g: Floats  # the person boluses this over the carb ratio
    corrects: NDArray[np.bool_]  # and adds a correction if the sensor reads high
    insulin_effect: Floats
    exercise_min: Floats  # an exercise override of this length is set

    # A reading is glucose × gain + error, held within the range.
    sensor_gain: Floats
    sensor_error_mg_dl: Floats
    sensor_range_mg_dl: tuple[float, float]
    sensor_rounds: bool
    sensor_stuck: NDArray[np.bool_]
    sensor_silent: NDArray[np.bool_]

    absorbed: Floats  # the share of the pump's insulin that gets in: its noise, and a blocked set
    link_lost: NDArray[np.bool_]
    # By step: the minutes and the percentage of an insulin override that is set then.
    needs: Mapping[int, tuple[float, float]] = field(default_factory=dict)


def draw_world(
    scenario: Scenario,
    patient: str,
    days: int,
    seed: int,
    people_seed: int | None = None,
    learning: bool = False,
    plant: PlantName = "fast",
) -> World:
    """`people_seed` (by default `seed`) fixes the body and the settings; `seed` fixes the days.

    With `learning`, the days come from other streams and lie before the scored ones.
    `plant` says whose people `patient` is one of.
    """
    person = Streams(seed if people_seed is None else people_seed, patient)
    streams = Streams(seed, patient, learning)
    body = draw_body(scenario.physiology, person, plant)
    meals = draw_meals(scenario, body["BW"], streams, days)
    insulin_effect, exercise_min = draw_insulin_effect(scenario, streams, days)
    sensor, faults = draw_sensor(scenario.sensor, streams, days), draw_faults(scenario, streams, days)
    pump_percent = scenario.pump.bias_percent + scenario.pump.noise_sd_percent * streams.normal("pump", days)
    return World(
        patient=patient,
        body=body,
        therapy=draw_therapy(scenario.therapy, body, person),
        start_s=START_S - learning * days * DAY_S,
        rescue=scenario.rescue,
        **meals._asdict(),
        insulin_effect=insulin_effect,
        exercise_min=exercise_min,
        sensor_gain=faults.sensor_gain,
        sensor_error_mg_dl=sensor.error_mg_dl + faults.sensor_offset_mg_dl,
        sensor_range_mg_dl=sensor.range_mg_dl,
        sensor_rounds=sensor.whole_numbers,
        sensor_stuck=faults.stuck,
        sensor_silent=sensor.silent | faults.dropout,
        absorbed=faults.absorbed * np.maximum(1 + pump_percent / 100, 0),
        link_lost=faults.link,
        needs=draw_announced_needs(scenario, streams, days),
    )
