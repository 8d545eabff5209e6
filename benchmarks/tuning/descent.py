"""What tuning minimises, and Adam on it."""

from collections.abc import Callable, Iterator

import numpy as np

from controller_core.numerics import Array, jax, jnp
from controller_core.optimiser.tuning import Tuning

_LEVELS = np.isin(Tuning._fields, ("aim_mg_dl", "high_mg_dl", "low_mg_dl"))
_SHARES = np.isin(Tuning._fields, ("follow_share", "trend_share", "habit_share", "fall_share", "rise_share"))
_LEVEL_UNIT_MG_DL = 20.0


def smooth_risk(glucose_mg_dl: Array, low_weight: Array) -> Array:
    """The glycaemia risk index with soft edges, and lows weighted further."""

    def under(edge: float, width: float) -> Array:
        return 100 * jax.nn.sigmoid((edge - glucose_mg_dl) / width).mean()

    lows = 2.4 * under(70, 3.5) + 1.2 * under(54, 3.5)
    return low_weight * lows + 0.8 * (200 - under(180, 7) - under(250, 12))


def tuning_at(start: Tuning, point: Array) -> Tuning:
    """Levels move by addition, shares stay within 0 and 1, and the rest stay positive."""
    values = np.array(start)
    share = np.where(_SHARES, values, 0.5).clip(0.01, 0.99)
    shares = jax.nn.sigmoid(np.log(share / (1 - share)) + 2 * point)
    scaled = jnp.where(_LEVELS, values + _LEVEL_UNIT_MG_DL * point, values * jnp.exp(point))
    return Tuning(*jnp.where(_SHARES, shares, scaled))


def adam(
    gradients_of: Callable[[np.ndarray], np.ndarray], pull: np.ndarray, steps: int, rate: float
) -> Iterator[np.ndarray]:
    """Points from zero on, each pulled back toward it. `gradients_of` gives a row for each person.

    Where a loop oscillates its gradient is huge and means nothing, so each row is held to a usual size.
    """
    point, mean, square = np.zeros((3, len(pull)))
    for step in range(1, steps + 1):
        rows = np.nan_to_num(gradients_of(point))
        norms = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12
        gradient = (rows * np.minimum(1, 3 * np.median(norms) / norms)).mean(axis=0) + 2 * pull * point
        mean, square = 0.8 * mean + 0.2 * gradient, 0.95 * square + 0.05 * gradient**2
        direction = mean / (1 - 0.8**step) / (np.sqrt(square / (1 - 0.95**step)) + 0.05)
        point = point - rate * (1 - 0.9 * step / steps) * direction
        yield point
