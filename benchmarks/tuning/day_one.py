"""Tunes the prior and the MPC for day one: `python -m benchmarks.tuning.day_one [--steps N]`.

It starts from the constants in use and prints better ones. Every step meets new days, on seeds from 100 up.
"""

import argparse

import numpy as np

from benchmarks.tuning.descent import adam, smooth_risk, tuning_at
from benchmarks.tuning.smooth_loop import PATIENTS, lane_of, run, stacked
from controller_core.numerics import jax, jnp
from controller_core.optimiser.tuning import DAY_ONE, Tuning
from controller_core.predictor import parameters
from controller_core.predictor.forecast import predictor_of
from controller_core.predictor.memory import COLUMNS, KERNEL
from controller_core.predictor.model import DAY_ONE_BAND, day_one_model
from trials.scenarios.files import load_scenario
from trials.world import draw_world

# One person in each for every step. `resistant` is the hardest to match oref0 on, so it comes most often.
SCENARIOS = (
    *("paper", "everyday", "circadian", "missed", "unannounced", "sensitive", "sensitive", "fasting"),
    *(
        "resistant",
        "resistant",
        "resistant",
        "resistant",
        "varied-everyday",
        "varied-missed",
        "varied-fasting",
    ),
    "paper",
)
LOW_WEIGHT = 1.1
PULL = 0.1  # toward the constants in use, which keeps those that matter little where physiology put them
NAMED = parameters.NAMED


def constants_at(point):
    offsets = jnp.pad(point[:NAMED] * parameters.OFFSET_SPREAD[:NAMED], (0, 2 * parameters.HARMONICS))
    return offsets, tuning_at(DAY_ONE, point[NAMED:])


def risk(point, lane):
    offsets, tuning = constants_at(point)
    predictor = predictor_of(offsets, day_one_model().trend, np.zeros((COLUMNS + 1, 1)), KERNEL, DAY_ONE_BAND)
    return smooth_risk(run(predictor, tuning, lane).glucose_mg_dl, LOW_WEIGHT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--rate", type=float, default=0.06)
    options = parser.parse_args()
    scenarios, random, log = [load_scenario(name) for name in SCENARIOS], np.random.default_rng(0), []
    evaluate = jax.jit(jax.vmap(jax.value_and_grad(risk), (None, 0)))

    def gradients_of(point):
        worlds = [
            draw_world(s, random.choice(PATIENTS), 3, int(random.integers(100, 10**6))) for s in scenarios
        ]
        risks, gradients = evaluate(point, stacked(map(lane_of, worlds)))
        log.append(risks)
        return np.array(gradients)

    pull = np.full(NAMED + len(Tuning._fields), PULL)
    for step, point in enumerate(adam(gradients_of, pull, options.steps, options.rate), 1):
        if step % 20 == 0:
            offsets, tuning = constants_at(point)
            print(f"step {step}: risk {np.mean(log[-20:]):.2f}")
            for constants in (parameters.parameters_of(offsets), tuning):
                print(
                    {name: float(f"{value:.3g}") for name, value in constants._asdict().items()}, flush=True
                )


if __name__ == "__main__":
    main()
