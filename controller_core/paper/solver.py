"""The search for the free moves.

The cost is a bowl around the reference basal, broken by cliffs where the forecast passes from one data point
to another, so a descent alone stops at the first cliff. Cells of a lattice are split wherever their corners
forecast differently, and jaxopt descends from the best corners.
"""

from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp
from controller_core.optimiser.bounded import descend_in_box
from controller_core.paper.cost import Design, Situation, plan
from controller_core.paper.narx import Orders
from controller_core.paper.settings import MAX_FREE_MOVES, Settings
from controller_core.records import Floats

_BATCH = 32
# For each number of free moves: into how many parts each round splits a cell's side, and how many cells.
_SPLITS = {1: (8, 4, 4, 4, 4), 2: (16, 2, 2, 2, 2, 2, 2), 3: (8, 2, 2, 2, 2, 2, 2)}
_CELLS = {1: 6, 2: 10, 3: 5}
_SAME_FORECAST_MG_DL = 1e-6
_STARTS = 3
_DESCENT_STEPS = 4
_DESCENT_TOLERANCE_PMOL_MIN = 0.1


class Solution(NamedTuple):
    cost: float
    set_point_mg_dl: float
    glucose_mg_dl: Floats
    basal_pmol_min: Floats


def solve(now: Situation, design: Design, orders: Orders, settings: Settings) -> Solution:
    """The cheapest plan found. The work is bounded, and equal inputs give equal plans."""
    count = int(design.free_moves)
    limits = np.minimum(now.basal_max_pmol_min[:count], settings.basal_limit_pmol_min)
    usual = np.minimum(now.reference_pmol_min, limits)[None]
    moves, rows = usual, evaluate(usual, now, design, orders)
    if np.isfinite(rows[0, 0]):
        # Past these bounds, effort or the limit's slack alone costs more than the whole of the usual plan.
        reach = np.sqrt(max(rows[0, 0], 0.0) / settings.basal_weight)
        slack = np.sqrt(max(rows[0, 0], 0.0) / max(settings.over_limit_weight, 1e-12))
        upper = np.minimum(
            np.minimum(limits + slack, now.reference_pmol_min + reach), settings.basal_limit_pmol_min
        )
        lower = np.minimum(max(now.reference_pmol_min - reach, 0.0), upper)
        moves, rows = _explore(moves, rows, lower, upper, now, design, orders, settings)
        starts = _starts(moves, rows[:, 0], upper - lower)
        ends = [
            _descend(*_widened(np.array([start, lower, upper])), _packed(now), design, orders)
            for start in starts
        ]
        rows = np.vstack((rows, *ends))
    best = rows[rows[:, 0].argmin()]
    glucose, basal = np.split(best[2:], [settings.prediction_steps + 1])
    return Solution(float(best[0]), float(best[1]), glucose, basal)


def evaluate(moves: Floats, now: Situation, design: Design, orders: Orders) -> Floats:
    """For each row of moves: the cost, the set-point, the forecast and the planned basal."""
    packed, found = _packed(now), []
    for start in range(0, len(moves), _BATCH):
        batch = moves[start : start + _BATCH]
        rows = _evaluate(_widened(batch, _BATCH), len(batch), packed, design, orders)
        found.append(np.asarray(rows)[: len(batch)])
    return np.concatenate(found)


def _explore(
    moves: Floats,
    rows: Floats,
    lower: Floats,
    upper: Floats,
    now: Situation,
    design: Design,
    orders: Orders,
    settings: Settings,
) -> tuple[Floats, Floats]:
    """Adds the lattice points worth trying to `moves`, and their plans to `rows`."""
    count = len(lower)
    side = int(np.prod(_SPLITS[count]))
    spacing, corners = (upper - lower) / side, _lattice(2, count)
    origins = np.zeros((1, count), dtype=np.int64)
    seen: dict[tuple[int, ...], int] = {}
    for split in (1, *_SPLITS[count]):
        side //= split
        origins = (origins[:, None] + side * _lattice(split, count)).reshape(-1, count)
        keys = list(map(tuple, (origins[:, None] + side * corners).reshape(-1, count).tolist()))
        new = [key for key in dict.fromkeys(keys) if key not in seen]
        seen.update(zip(new, range(len(moves), len(moves) + len(new)), strict=True))
        tried = lower + spacing * np.array(new)
        moves, rows = np.vstack((moves, tried)), np.vstack((rows, evaluate(tried, now, design, orders)))

        cells = rows[[seen[key] for key in keys]].reshape(len(origins), len(corners), -1)
        uneven = (
            np.ptp(cells[:, :, 2 : settings.prediction_steps + 3], axis=1).max(axis=1) > _SAME_FORECAST_MG_DL
        )
        near, far = lower + spacing * origins, lower + spacing * (origins + side)
        least_effort = ((np.clip(now.reference_pmol_min, near, far) - now.reference_pmol_min) ** 2).sum(
            axis=1
        )
        open_ = (uneven & (settings.basal_weight * least_effort < rows[:, 0].min())).nonzero()[0]
        origins = origins[open_[cells[open_, :, 0].min(axis=1).argsort(kind="stable")[: _CELLS[count]]]]
        if len(origins) == 0:
            break
    return moves, rows


def _starts(moves: Floats, costs: Floats, width: Floats) -> list[Floats]:
    """The best point, and the next best that are well apart from it and nearly as cheap."""
    left = moves[costs.argsort(kind="stable")[: max((costs <= 1.1 * costs.min()).sum(), 1)]]
    starts: list[Floats] = []
    while len(left) and len(starts) < _STARTS:
        starts.append(left[0])
        left = left[(np.abs(left - left[0]) > width / 8).any(axis=1)]
    return starts


@cache
def _lattice(size: int, count: int) -> np.ndarray:
    return np.array(list(product(range(size), repeat=count)))


def _widened(moves: Floats, length: int = 0) -> Floats:
    wide = np.zeros((length or len(moves), MAX_FREE_MOVES))
    wide[: len(moves), : moves.shape[1]] = moves
    return wide


def _packed(now: Situation) -> Floats:
    """One array, since each argument of a jitted call costs as much as a step of the forecast."""
    return np.concatenate(([now.reference_pmol_min], now.query, now.basal_max_pmol_min))


def _row(moves: Array, packed: Array, design: Design, orders: Orders) -> Array:
    reference, query, basal_max = jnp.split(packed, [1, 1 + sum(orders.widths)])
    found = plan(moves, Situation(query, reference[0], basal_max), design, orders)  # type: ignore[arg-type]
    return jnp.hstack((found.cost, found.set_point_mg_dl, found.glucose_mg_dl, found.basal_pmol_min))


@partial(jax.jit, static_argnames="orders")
def _evaluate(moves: Array, count: Array, packed: Array, design: Design, orders: Orders) -> Array:
    def fill(index: Array, rows: Array) -> Array:
        return rows.at[index].set(_row(moves[index], packed, design, orders))

    rows: Array = jax.lax.fori_loop(0, count, fill, jnp.zeros((len(moves), 2 * len(design.low_mg_dl) + 3)))
    return rows


@partial(jax.jit, static_argnames="orders")
def _descend(
    start: Array, lower: Array, upper: Array, packed: Array, design: Design, orders: Orders
) -> Array:
    def cost(moves: Array) -> Array:
        # On this scale a step of 1 is Newton's step for the effort term.
        return _row(moves, packed, design, orders)[0] / (2 * design.weights[1])

    def cost_and_slope(moves: Array) -> tuple[Array, Array]:
        def along(index: Array, slope: Array) -> Array:
            direction = jax.nn.one_hot(index, MAX_FREE_MOVES, dtype=moves.dtype)
            return slope.at[index].set(jax.jvp(cost, (moves,), (direction,))[1])

        return cost(moves), jax.lax.fori_loop(0, design.free_moves, along, jnp.zeros_like(moves))

    end = descend_in_box(cost_and_slope, start, lower, upper, _DESCENT_STEPS, _DESCENT_TOLERANCE_PMOL_MIN)
    return _row(end, packed, design, orders)
