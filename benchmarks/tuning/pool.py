"""Simulated people who have lived two weeks under day one's controller, and been learned from them."""

from functools import cache

import numpy as np

from benchmarks.tuning.lanes import simulated, stacked
from benchmarks.tuning.smooth_loop import run
from controller_core.decide import learn
from controller_core.decision import STEP_S, Model
from controller_core.numerics import jax
from controller_core.optimiser.tuning import DAY_ONE
from controller_core.predictor.model import day_one_model
from controller_core.records import Boluses, History, Meals, Readings, TempBasals
from trials.scenarios.files import load_scenario
from trials.world import draw_world

LEARN_DAYS = 14
scenario_named = cache(load_scenario)
_run = jax.jit(run)


def lesson(name: str) -> str:
    """Equal for scenarios whose people learn on the same days."""
    scenario = scenario_named(name)
    return ("varied " if name.startswith("varied") else "") + (scenario.learn_on or scenario).name


def models_after(people: list[tuple[str, str, str]], seed: int) -> list[Model | None]:
    """A model for each (plant, scenario, patient). All are of one plant."""
    worlds = [
        draw_world(scenario_named(name).for_learning(), patient, LEARN_DAYS, seed, learning=True, plant=plant)
        for plant, name, patient in people
    ]
    predictors = stacked([day_one_model().predictor._replace(memory=None)] * len(worlds))
    seen = jax.tree.map(
        np.asarray, _run(predictors, DAY_ONE, {people[0][0]: stacked(map(simulated, worlds))})
    )
    models = []
    for world, _, reading, move, bolus in zip(worlds, *seen, strict=True):
        time_s = world.start_s + STEP_S * np.arange(len(move))
        history = History(
            Readings(time_s, reading.round() if world.sensor_rounds else reading)[~world.sensor_silent],
            Meals(time_s, world.announced_g)[world.announced_g > 0],
            Boluses(time_s, bolus)[bolus > 0],
            TempBasals(time_s, move * world.therapy.basal_u_per_h.daily_mean(), np.full(len(move), 30.0)),
        )
        models.append(learn(history, world.therapy, None, time_s[-1] + STEP_S).model)
    return models
