"""What the person eats, tells the controller, and boluses for."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_core import limits
from controller_core.records import Floats
from trials.draws.streams import Streams, steps
from trials.results import STEPS_PER_DAY
from trials.scenarios.schema import Scenario

FULL_MEAL_WEIGHT_KG = 70.0


class MealPlan(NamedTuple):
    carbs_g: Floats
    announced_g: Floats
    bolused_g: Floats
    corrects: NDArray[np.bool_]


def draw_meals(scenario: Scenario, weight_kg: float, streams: Streams, days: int) -> MealPlan:
    length = days * STEPS_PER_DAY
    plan = MealPlan(np.zeros(length), np.zeros(length), np.zeros(length), np.zeros(length, bool))
    scale = min(1.0, weight_kg / FULL_MEAL_WEIGHT_KG) if scenario.eating.scale_with_weight else 1.0
    habit = scenario.announcement
    for meal, step, generator in streams.occurrences("meal", scenario.meals, days):
        if step // STEPS_PER_DAY + 1 in scenario.eating.fasting_days:
            continue
        size, error = generator.standard_normal(2)
        spread, telling = generator.random(2)
        usual_g = meal.carbs_g + meal.carbs_range_g * (spread - 0.5)
        carbs_g = scale * max(usual_g, 0.0) * max(1 + meal.carbs_sd_percent / 100 * size, 0.0)
        _spread(plan.carbs_g, step, carbs_g, meal.duration_min)
        if telling >= habit.probability or carbs_g == 0:
            continue
        judged_g = carbs_g * max(1 + (habit.bias_percent + habit.error_sd_percent * error) / 100, 0.0)
        entered, bolused = step + steps(habit.late_min), max(step + steps(habit.bolus_delay_min), 0)
        _spread(plan.announced_g, entered, judged_g, meal.duration_min * habit.duration)
        if habit.bolus and bolused < length:
            _spread(plan.bolused_g, bolused, judged_g, meal.bolus_duration_min)
            plan.corrects[bolused] |= habit.correction and not meal.snack
    for amounts_g in plan[:3]:
        np.minimum(amounts_g, limits.MAX_CARBS_G, out=amounts_g)
    return plan


def _spread(amounts_g: Floats, first: int, amount_g: float, duration_min: float) -> None:
    count = max(steps(duration_min), 1)
    amounts_g[first : first + count] += amount_g / count
