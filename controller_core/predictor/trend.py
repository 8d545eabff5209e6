"""A linear trend in the prior's errors. CHoKI learns what is left of them.

Kinky inference reaches only as far as its neighbours. A few weeks of data hold too few of those to learn,
say, that this sensor's slope lasts longer than the prior thinks. One coefficient says that everywhere.
"""

import numpy as np
from scipy.optimize import lsq_linear

from controller_core.numerics import Array, jnp
from controller_core.predictor.prior import GLUCOSE, Situation
from controller_core.predictor.timeline import DAY_STEPS
from controller_core.records import Floats

HARMONICS = 4
# The first three features are insulin's lags, and the last ones the clock's harmonics.
INSULIN_FEATURES, FEATURES = 3, 30
CLOCK = slice(FEATURES - 2 * HARMONICS, FEATURES)
# The ridge penalty on standardised features: per point, and in all, so that a day of data says little.
PENALTY_PER_POINT, PENALTY = 0.02, 40.0
INSULIN_TAKEN_BACK = 0.5
# A feature counts no further from its mean than this many SDs, so the trend never extrapolates far.
REACH_SD = 4.0


def features_of(situation: Situation, clock_steps: Array) -> Array:
    state, lags, recent = situation
    glucose = state[GLUCOSE]
    rise = recent[0] - recent[1]
    bends = (
        jnp.maximum(rise, 0),
        rise * (glucose - 140),
        jnp.maximum(glucose - 160, 0),
        jnp.maximum(100 - glucose, 0),
    )
    angles = 2 * np.pi / DAY_STEPS * np.arange(1, HARMONICS + 1) * clock_steps
    parts = (
        lags,
        state,
        recent[0] - recent[1:4],
        recent[4:],
        jnp.stack(bends),
        jnp.sin(angles),
        jnp.cos(angles),
    )
    return jnp.concatenate(parts)


def fit_trend(features: Floats, errors_mg_dl: Floats, of_insulin: Floats) -> Floats:
    """A row for each feature: mean, SD, and a coefficient per horizon. A last row holds the intercepts.

    In closed loop insulin comes when glucose is about to rise, so a free fit would learn that insulin raises
    it. It may take back only a share of the fall `of_insulin` (lags, horizons) that the prior expects.
    """
    mean, sd = features.mean(axis=0), features.std(axis=0) + 1e-3
    design = np.column_stack((((features - mean) / sd).clip(-REACH_SD, REACH_SD), np.ones(len(features))))
    penalty = PENALTY + PENALTY_PER_POINT * len(features) * (np.arange(FEATURES + 1) < FEATURES)
    root = np.linalg.cholesky(design.T @ design + np.diag(penalty))
    upper = np.full((FEATURES + 1, errors_mg_dl.shape[1]), np.inf)
    upper[:INSULIN_FEATURES] = -INSULIN_TAKEN_BACK * of_insulin * sd[:INSULIN_FEATURES, None]
    targets = np.linalg.solve(root, design.T @ errors_mg_dl)
    pairs = zip(targets.T, upper.T, strict=True)
    weights = [lsq_linear(root.T, target, (-np.inf, most), "bvls").x for target, most in pairs]
    return np.column_stack((np.append(mean, 0.0), np.append(sd, 1.0), *weights))


def no_trend(horizons: int) -> Floats:
    return np.tile([0.0, 1.0, *[0.0] * horizons], (FEATURES + 1, 1))


def trend_terms(trend: Array | Floats, features: Array | Floats) -> tuple[Array, Array]:
    """The situation's part, and the part that is habit: (..., FEATURES) -> (..., horizons)."""
    scores = ((features - trend[:-1, 0]) / trend[:-1, 1]).clip(-REACH_SD, REACH_SD)
    situation = scores[..., : CLOCK.start] @ trend[: CLOCK.start, 2:]
    return situation, scores[..., CLOCK] @ trend[CLOCK, 2:] + trend[-1, 2:]
