"""The Hölder constants, from data: LACKI's single constant, and the three grouped ones."""

import numpy as np
from scipy.optimize import LinearConstraint, minimize
from scipy.spatial.distance import cdist

from controller_core.errors import InvalidInput
from controller_core.paper.lookup import Holder, envelopes_at, predict, table_of
from controller_core.paper.narx import Orders, Points
from controller_core.records import Floats

_ROWS_AT_ONCE = 64
_CUTS_PER_ROUND = 20
_MAX_ROUNDS = 30
# Sensor noise alone puts a few points out of reach. More than this share means that the bounds are wrong.
_MAX_UNEXPLAINED = 0.01
_TOLERANCE_MG_DL = 1e-3
# The paper's lower bound of 0 for L_a is open.
_LEAST_CONSTANT = 1e-3
# The error is rough at fine scales, so its slope is taken over this share of each constant.
_SLOPE_STEP = 0.02


def lacki_constant(points: Points) -> float:
    """The least Lipschitz constant, in the Euclidean norm, that explains every pair of distinct points."""
    inputs, steepest = np.ascontiguousarray(points.inputs.T), 0.0
    for start in range(0, len(inputs), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        squares = cdist(inputs[rows], inputs[start:], "sqeuclidean")
        squares[squares == 0] = np.inf
        steepest = max(steepest, ((points.outputs[rows, None] - points.outputs[start:]) ** 2 / squares).max())
    return float(np.sqrt(steepest))


def mean_squared_error(train: Points, test: Points, holder: Holder, orders: Orders) -> float:
    """The cost g, one step ahead."""
    return float(((predict(test.inputs, table_of(train, holder, orders)) - test.outputs) ** 2).mean())


def fit_grouped_constants(
    points: Points,
    held_out: np.ndarray,
    orders: Orders,
    exponents: Floats,
    start: float,
    bounds: tuple[Floats, Floats],
) -> Floats:
    """(L_a, L_b, L_c) with a locally least error on the `held_out` points, and consistent with every pair.

    Each pair is a linear constraint. Of the millions, only those found violated are handed to the solver.
    A pair that even the upper bounds cannot explain would leave no solution, and is set aside.
    Equal bounds give the constants outright, whatever they leave unexplained.
    """
    train, test = points.take(~held_out), points.take(held_out)
    lower, upper = np.maximum(bounds[0], _LEAST_CONSTANT), bounds[1]
    if np.array_equal(*bounds):
        return upper

    loosest = Holder(orders.spread(upper), exponents)
    if (count := unexplained_points(points, loosest, orders)) > _MAX_UNEXPLAINED * len(points.outputs):
        problem = f"no constants within the bounds explain {count} points; raise the bounds or the orders"
        raise InvalidInput("holder_upper_bounds", problem)

    def error(constants: Floats) -> float:
        holder = Holder(orders.spread(constants), exponents)
        return float(np.log(mean_squared_error(train, test, holder, orders) + 1e-12))

    constants, cuts = np.clip(np.full(3, start), lower, upper), np.empty((0, 3))
    for _ in range(_MAX_ROUNDS):
        found = minimize(
            error,
            constants,
            jac="2-point",
            method="SLSQP",
            bounds=np.column_stack((lower, upper)),
            constraints=[LinearConstraint(cuts, lb=1.0)] if len(cuts) else [],
            options={"ftol": 1e-4, "maxiter": 15, "finite_diff_rel_step": _SLOPE_STEP},
        )
        constants = np.clip(found.x, lower, upper)
        violated = _violated_pairs(points, Holder(orders.spread(constants), exponents), loosest, orders)
        if len(violated) == 0:
            return constants
        cuts = np.vstack((cuts, violated))
    return upper  # the solver did not settle, and these are known to be consistent


def unexplained_points(points: Points, holder: Holder, orders: Orders) -> int:
    """How many points stand above another by more than their Hölder distance."""
    return int((_excess_mg_dl(points, holder, orders) > _TOLERANCE_MG_DL).sum())


def _excess_mg_dl(points: Points, holder: Holder, orders: Orders) -> Floats:
    return points.outputs - envelopes_at(points.inputs, table_of(points, holder, orders))[1]


def _violated_pairs(points: Points, holder: Holder, loosest: Holder, orders: Orders) -> Floats:
    """Rows r for the worst pairs, which need r · (L_a, L_b, L_c) ≥ 1. In such a pair one tops a ceiling."""
    excess = _excess_mg_dl(points, holder, orders)
    rows = []
    for index in np.argsort(-excess)[: (excess > _TOLERANCE_MG_DL).sum()]:
        gaps = np.abs(points.inputs - points.inputs[:, [index]]) ** holder.exponents[:, None]
        rise = points.outputs[index] - points.outputs
        unexplained = np.where(rise <= loosest.constants @ gaps, rise - holder.constants @ gaps, 0.0)
        partner = unexplained.argmax()
        if unexplained[partner] > _TOLERANCE_MG_DL:
            rows.append([gaps[group, partner].sum() / rise[partner] for group in orders.groups])
        if len(rows) == _CUTS_PER_ROUND:
            break
    return np.array(rows).reshape(-1, 3)
