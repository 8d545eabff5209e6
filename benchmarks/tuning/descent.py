"""What tuning minimises, and Adam on it."""

from collections.abc import Callable, Iterator

import numpy as np

from controller_core.numerics import Array, jax, jnp
from controller_core.optimiser.tuning import Tuning

_LEVELS = np.isin(Tuning._fields, ("aim_mg_dl", "high_mg_dl", "low_mg_dl"))
_SHARES = np.isin(Tuning._fields, ("follow_share", "trend_share", "habit_share", "fall_share", "rise_share"))
_LEVEL_UNIT_MG_DL = 20.0


def smooth_risk(glucose_mg_dl: Array, low_weight: Array) -> Array:
    """The glycaemia risk index with soft edges, and lows weighted further: (lanes, steps) -> (lanes,)."""

    def under(edge: float, width: float) -> Array:
        return 100 * jax.nn.sigmoid((edge - glucose_mg_dl) / width).mean(axis=1)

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
    gradient_of: Callable[[np.ndarray], np.ndarray], size: int, steps: int, rate: float
) -> Iterator[np.ndarray]:
    """Points from zero on. The rate falls to a tenth, and a wild gradient is scaled down."""
    point, mean, square, usual_norm = np.zeros(size), np.zeros(size), np.zeros(size), None
    for step in range(1, steps + 1):
        gradient = np.nan_to_num(gradient_of(point))
        norm = np.linalg.norm(gradient)
        usual_norm = norm if usual_norm is None else 0.9 * usual_norm + 0.1 * min(norm, 2 * usual_norm)
        gradient *= min(1.0, 2 * usual_norm / (norm + 1e-12))
        mean, square = 0.8 * mean + 0.2 * gradient, 0.95 * square + 0.05 * gradient**2
        direction = mean / (1 - 0.8**step) / (np.sqrt(square / (1 - 0.95**step)) + 1e-3)
        point = point - rate * (1 - 0.9 * step / steps) * direction
        yield point
