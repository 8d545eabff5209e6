"""Tunes the prior and the MPC for day one: `python -m benchmarks.tuning.day_one [--steps N]`.

It starts from the constants in use and prints better ones. The prior is pulled toward the median of real
people's own fits. After copying it into `_population.py`, run `benchmarks.tuning.population`.
"""

import numpy as np

from benchmarks.people import FOLDS, absent
from benchmarks.tuning import descent, objective
from benchmarks.tuning.population import population_model, typical_offsets
from benchmarks.tuning.smooth_loop import run
from controller_core.numerics import jax, jnp
from controller_core.optimiser.tuning import DAY_ONE, Tuning
from controller_core.predictor import parameters
from controller_core.predictor.forecast import Predictor
from controller_core.predictor.model import day_one_model
from controller_core.predictor.outlook import responses_of
from controller_core.predictor.prior import prior_of

REAL_LOWS = 2.7
PULL, PRIOR_RATE = 0.045, 0.7


def loss(constants, offsets, trend, band, lanes, weights):
    prior = prior_of(offsets)
    predictor = Predictor(prior, responses_of(prior), trend, None, band)
    everyone = jax.tree.map(lambda part: jnp.broadcast_to(part, (len(weights), *part.shape)), predictor)
    return objective.loss(run(everyone, Tuning(*constants), lanes), lanes, weights)


def main() -> None:
    options = descent.parser_for(__doc__).parse_args()
    if missing := absent():
        print(missing)
        return
    typical, fitted = typical_offsets(FOLDS["a"]), population_model(day_one_model().values, FOLDS["a"])
    fixed = fitted.trend, np.asarray(fitted.predictor.band)
    constants, offsets = np.array(DAY_ONE), parameters.offsets_of(fitted.values)
    spread = parameters.OFFSET_SPREAD * (np.arange(len(offsets)) < parameters.NAMED)
    random, losses, weights = np.random.default_rng(0), [], objective.weights(REAL_LOWS)
    descent.use_single_precision()
    evaluate = jax.jit(jax.value_and_grad(loss, (0, 1)))

    def gradient() -> np.ndarray:
        value, slopes = evaluate(constants, offsets, *fixed, objective.batch(random)[0], weights)
        losses.append(float(value) / objective.PEOPLE_A_WORLD)
        of_constants, of_offsets = (np.array(slope) / objective.PEOPLE_A_WORLD for slope in slopes)
        of_offsets += PULL * (offsets - typical) / parameters.OFFSET_SPREAD**2
        return np.append(of_constants * descent.units_of(constants), of_offsets * spread)

    for count, step in enumerate(descent.adam(gradient, options.steps, options.rate), 1):
        constants = descent.moved(constants, step[: len(constants)])
        offsets = offsets + PRIOR_RATE * spread * step[len(constants) :]
        offsets = offsets.clip(parameters.LOWEST_OFFSETS, parameters.HIGHEST_OFFSETS)
        if count % 10 == 0 or count == options.steps:
            descent.show(
                count, losses, parameters.parameters_of(offsets)._asdict(), Tuning(*constants)._asdict()
            )


if __name__ == "__main__":
    main()
