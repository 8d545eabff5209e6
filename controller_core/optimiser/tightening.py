"""The cautious forecast, which the MPC keeps above its low bound."""

import numpy as np

from controller_core.numerics import Array, jnp
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor.forecast import Prediction
from controller_core.predictor.timeline import HORIZON_STEPS
from controller_core.records import Floats

MINUTES_AHEAD: Floats = 5 * np.arange(1, HORIZON_STEPS + 1, dtype=float)


def cautious_forecast(prediction: Prediction, tuning: Tuning, minutes_ahead: Floats = MINUTES_AHEAD) -> Array:
    """Glucose if insulin does more than expected, and what should raise glucose does less.

    A meal that is announced but not yet due counts for nothing: it may never be eaten.
    """
    outlook = prediction.outlook
    rises = (
        tuning.carbs_doubt * jnp.maximum(outlook.carbs, 0)
        + tuning.fast_doubt * jnp.maximum(outlook.fast, 0)
        + tuning.slow_doubt * jnp.maximum(outlook.slow, 0)
    )
    falls = tuning.insulin_doubt * jnp.maximum(-outlook.insulin, 0)
    learned = tuning.trend_share * prediction.trend + prediction.habit + prediction.recalled
    learned *= jnp.where(learned < 0, tuning.fall_share, tuning.rise_share)
    margin = tuning.margin_mg_dl * (1 - jnp.exp(-minutes_ahead / tuning.margin_min))
    margin += tuning.spread_share * prediction.spread_mg_dl
    return outlook.glucose - outlook.meals_ahead - rises - falls + learned - margin
