"""The terminal ingredients: the linearised predictor, its LQR gain and the Riccati matrix."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from controller_core.paper.lookup import Table, predict
from controller_core.paper.narx import Orders
from controller_core.records import Floats


class Lqr(NamedTuple):
    gain: Floats  # K, the row for basal
    riccati: Floats  # P


def slopes(table: Table, query: Floats, step: float) -> Floats:
    """The predictor's slope along each input, by central differences of ε = `step`."""
    nudges = step * np.eye(len(query))
    above, below = predict(query[:, None] + np.hstack((nudges, -nudges)), table).reshape(2, -1)
    return ((above - below) / (2 * step)).round(9)  # rounding error is no slope, and would give a huge gain


def state_space(input_slopes: Floats, orders: Orders) -> tuple[Floats, Floats]:
    """A, and B with a column for carbohydrate and one for basal. All but the first row is a shift."""
    following = np.eye(len(input_slopes), k=-1)
    following[0] = input_slopes
    rows = following[orders.state]
    return rows[:, orders.state], rows[:, [orders.present_carbs, orders.present_basal]]


def lqr(a: Floats, b: Floats, glucose_weight: float, basal_weight: float) -> Lqr | None:
    """The regulator for one input `b` that weighs the first state alone. None if none can stabilise."""
    weights = np.zeros_like(a)
    weights[0, 0] = glucose_weight
    try:
        riccati = solve_discrete_are(a, b[:, None], weights, np.array([[basal_weight]]))
    except (np.linalg.LinAlgError, ValueError):
        return None
    gain = b @ riccati @ a / (basal_weight + b @ riccati @ b)
    stable = np.isfinite(gain).all() and np.abs(np.linalg.eigvals(a - np.outer(b, gain))).max() < 1
    return Lqr(gain, riccati) if stable else None
