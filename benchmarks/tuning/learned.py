"""Tunes the MPC for people who are learned: `python -m benchmarks.tuning.learned [--steps N]`.

A pool of people live 14 days and are learned from them. Every step then meets some of them on new days.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from benchmarks.tuning.descent import adam, smooth_risk, tuning_at
from benchmarks.tuning.smooth_loop import PATIENTS, lane_of, run, stacked
from controller_core.decide import learn
from controller_core.decision import STEP_S
from controller_core.models import model_from_json
from controller_core.numerics import jax
from controller_core.optimiser.tuning import DAY_ONE, LEARNED, Tuning
from controller_core.predictor.memory import EVERY_STEPS
from controller_core.predictor.model import day_one_model
from controller_core.predictor.timeline import DAY_STEPS
from controller_core.records import Boluses, History, Meals, Readings, TempBasals
from trials.scenarios.files import load_scenario
from trials.world import draw_world

# One person in each for every step, with the weight of their lows.
LOW_WEIGHTS = [
    *[(name, 1.15) for name in ("paper", "paper", "everyday", "circadian", "missed", "missed", "sensitive")],
    *[
        (name, 1.15)
        for name in ("resistant", "unannounced", "unannounced", "varied-everyday", "varied-missed")
    ],
    *[("fasting", 1.6), ("fasting", 1.6), ("varied-fasting", 1.4), ("recovery", 0.5)],
]
LEARN_DAYS, PEOPLE_SEED = 14, 100
POINTS = LEARN_DAYS * DAY_STEPS // EVERY_STEPS
PULL = 0.06
_run = jax.jit(run)


def pool(path: Path, every: int) -> dict:
    """Every so many people for each scenario, with their models. `path` keeps them between runs."""
    stored = json.loads(path.read_text()) if path.exists() else {}
    people = {}
    for name, _ in LOW_WEIGHTS:
        scenario = load_scenario(name)
        lesson = f"{name.startswith('varied')} {(scenario.learn_on or scenario).name}"
        people[name] = []
        for patient in PATIENTS[sum(lesson.encode()) % every :: every]:
            key = f"{lesson} {patient}"
            if key not in stored:
                world = draw_world(scenario.for_learning(), patient, LEARN_DAYS, PEOPLE_SEED, learning=True)
                stored[key] = _learned(world).to_json()
                path.write_text(json.dumps(stored))
            predictor = jax.tree.map(np.asarray, model_from_json(stored[key]).predictor)
            memory = predictor.memory
            memory = memory._replace(
                **{n: getattr(memory, n)[..., :POINTS] for n in ("inputs", "tilts", "used")}
            )
            people[name].append((scenario, patient, predictor._replace(memory=memory)))
    return people


def _learned(world):
    _, reading, rate, bolus = map(np.asarray, _run(day_one_model().predictor, DAY_ONE, lane_of(world)))
    time_s = world.start_s + STEP_S * np.arange(len(rate))
    history = History(
        Readings(time_s, reading.round() if world.sensor_rounds else reading)[~world.sensor_silent],
        Meals(time_s, world.announced_g)[world.announced_g > 0],
        Boluses(time_s, bolus)[bolus > 0],
        TempBasals(time_s, rate, np.full(len(rate), 30.0)),
    )
    return learn(history, world.therapy, None, time_s[-1] + STEP_S).model or day_one_model()


def risk(point, predictor, lane, low_weight):
    return smooth_risk(run(predictor, tuning_at(LEARNED, point), lane).glucose_mg_dl, low_weight)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--rate", type=float, default=0.06)
    parser.add_argument("--every", type=int, default=1, help="learn every so many of the 30 people")
    parser.add_argument("--pool", type=Path, default=Path("out/tuning-pool.json"))
    options = parser.parse_args()
    options.pool.parent.mkdir(parents=True, exist_ok=True)
    people, random, log = pool(options.pool, options.every), np.random.default_rng(0), []
    evaluate = jax.jit(jax.vmap(jax.value_and_grad(risk), (None, 0, 0, 0)))
    low_weights = np.array([weight for _, weight in LOW_WEIGHTS])

    def gradients_of(point):
        chosen = [people[name][random.integers(len(people[name]))] for name, _ in LOW_WEIGHTS]
        seed = int(random.integers(100, 10**6))
        lanes = [
            lane_of(draw_world(scenario, patient, 3, seed, PEOPLE_SEED)) for scenario, patient, _ in chosen
        ]
        predictors = stacked(predictor for *_, predictor in chosen)
        risks, gradients = evaluate(point, predictors, stacked(lanes), low_weights)
        log.append(risks)
        return np.array(gradients)

    pull = np.full(len(Tuning._fields), PULL)
    for step, point in enumerate(adam(gradients_of, pull, options.steps, options.rate), 1):
        if step % 20 == 0:
            tuning = tuning_at(LEARNED, point)
            print(f"step {step}: risk {np.mean(log[-20:]):.2f}")
            print({name: float(f"{value:.3g}") for name, value in tuning._asdict().items()}, flush=True)


if __name__ == "__main__":
    main()
