"""Tunes the MPC for people who are learned: `python -m benchmarks.tuning.learned [--steps N]`.

Everyone is learned first, which takes some minutes. Every step then meets some of them on other days.
"""

import numpy as np

from benchmarks.people import absent, week_of
from benchmarks.tuning import descent, objective
from benchmarks.tuning.lanes import stacked
from benchmarks.tuning.pool import lesson, models_after
from benchmarks.tuning.smooth_loop import run
from controller_core.numerics import jax
from controller_core.optimiser.tuning import LEARNED, Tuning
from controller_core.predictor.model import day_one_model
from trials.arms import arm_named
from trials.relive import learned_model

REAL_LOWS = 4.2
POINTS = 768


def key_of(who: tuple) -> tuple:
    return (who[0], lesson(who[1]), who[2]) if len(who) == 3 else who


def predictors() -> dict:
    """Real weeks are left out if no model was accepted before them."""
    every = {
        week: learned_model(week_of(*week), arm_named("adaptive")).model for week in objective.EVERY_WEEK
    }
    models = {week: model for week, model in every.items() if model}
    for plant, names in objective.SCENARIOS.items():
        lessons = {lesson(name): name for name in names}.values()
        people = [(plant, name, patient) for name in lessons for patient in objective.PATIENTS[plant]]
        models |= zip(map(key_of, people), models_after(people, objective.PEOPLE_SEED), strict=True)
    return {
        key: _thinned(jax.tree.map(np.asarray, (model or day_one_model()).predictor))
        for key, model in models.items()
    }


def _thinned(predictor):
    """Every second point of the memory, each counting twice, which halves CHoKI's work."""
    memory, kept = predictor.memory, slice(0, 2 * POINTS, 2)
    kernel = np.append(memory.kernel[:-1], memory.kernel[-1] + memory.kernel[-2] * np.log(2))
    points = {name: getattr(memory, name)[..., kept] for name in ("inputs", "tilts", "used")}
    return predictor._replace(memory=memory._replace(**points, kernel=kernel))


def loss(constants, people, lanes, weights):
    return objective.loss(run(people, Tuning(*constants), lanes), lanes, weights)


def main() -> None:
    options = descent.parser_for(__doc__).parse_args()
    if missing := absent():
        print(missing)
        return
    pool, constants = predictors(), np.array(LEARNED)
    random, losses, weights = np.random.default_rng(0), [], objective.weights(REAL_LOWS)
    descent.use_single_precision()
    evaluate = jax.jit(jax.value_and_grad(loss))

    def gradient() -> np.ndarray:
        lanes, who = objective.batch(random, pool)
        value, slope = evaluate(constants, stacked(pool[key_of(one)] for one in who), lanes, weights)
        losses.append(float(value) / objective.PEOPLE_A_WORLD)
        return np.array(slope) / objective.PEOPLE_A_WORLD * descent.units_of(constants)

    for count, step in enumerate(descent.adam(gradient, options.steps, options.rate), 1):
        constants = descent.moved(constants, step)
        if count % 10 == 0 or count == options.steps:
            descent.show(count, losses, Tuning(*constants)._asdict())


if __name__ == "__main__":
    main()
