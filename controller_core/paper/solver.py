"""The search for the free moves.

The cost is a bowl around the reference basal, broken by cliffs where the forecast passes from one data point
to another, so a descent alone stops at the first cliff. Cells of a lattice are split wherever their corners
forecast differently. From the best corners, jaxopt then minimises the cost of the forecast's local linear
piece, and the true forecast judges the result.
"""

from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.optimiser.bounded import descend_in_box
from controller_core.paper.cost import Design, Path, Situation, Weights, cost, forecast
from controller_core.paper.narx import Orders
from controller_core.paper.settings import MAX_FREE_MOVES, Settings
from controller_core.records import Floats

_BATCH = 32
# For each number of free moves: into how many parts each round splits a cell's side, and how many cells.
_SPLITS = {1: (16, 4, 4, 2), 2: (16, 2, 2, 2, 2, 2, 2), 3: (8, 2, 2, 2, 2, 2, 2)}
_CELLS = {1: 128, 2: 10, 3: 5}
_SAME_FORECAST_MG_DL = 1e-6
_STARTS = 3
_DESCENTS = 3
_DESCENT_STEPS = 30
_NUDGE_PMOL_MIN = 1e-4
_TOLERANCE_PMOL_MIN = 1e-3


class Solution(NamedTuple):
    cost: float
    set_point_mg_dl: float
    glucose_mg_dl: Floats
    basal_pmol_min: Floats


def solve(now: Situation, design: Design, orders: Orders, settings: Settings) -> Solution:
    """The cheapest plan found. The work is bounded, and equal inputs give equal plans."""
    reference, highest = now.reference_pmol_min, settings.basal_limit_pmol_min
    limits = np.minimum(now.basal_max_pmol_min[: int(design.free_moves)], highest)
    moves = np.minimum(reference, limits)[None]
    rows = evaluate(moves, now, design, orders)
    if 0 < (usual_cost := float(rows[0, 0])) < np.inf:
        # Past these bounds, effort or the limit's slack alone costs more than the whole of the usual plan.
        reach = (usual_cost / settings.basal_weight) ** 0.5
        slack = (usual_cost / max(settings.over_limit_weight, 1e-12)) ** 0.5
        upper = np.minimum(limits + slack, min(reference + reach, highest))
        lower = np.minimum(max(reference - reach, 0.0), upper)
        moves, rows = _explore(moves, rows, lower, upper, now, design, orders, settings)
        # Where no move changes anything that follows, the usual plan is the bottom of the bowl.
        tails = rows[:, 2 + _path_edges(design)[0] + len(limits) :]
        flat = not _uneven(rows, settings) and (tails == tails[0]).all()
        for start in () if flat else _starts(moves, rows[:, 0], upper - lower):
            # The limit's slack is too stiff for a gradient step, so a descent takes no more of it.
            box = lower, np.maximum(np.minimum(upper, limits), moves[start])
            rows = np.vstack((rows, _descended(moves[start], rows[start], box, now, design, orders)))
    best = rows[rows[:, 0].argmin()]
    glucose, basal, _ = np.split(best[2:], _path_edges(design))
    return Solution(float(best[0]), float(best[1]), glucose, basal)


def compile_for(design: Design, orders: Orders) -> None:
    now = Situation(orders.spread((100, 0, 100)), 100.0, np.full(len(design.low_mg_dl), 100.0))
    moves = np.array([100.0])
    _descended(moves, evaluate(moves[None], now, design, orders)[0], (moves, moves), now, design, orders)


def evaluate(moves: Floats, now: Situation, design: Design, orders: Orders) -> Floats:
    """For each row of moves: the cost, the set-point, and then the whole `Path`."""
    packed, found = _packed(now), []
    for start in range(0, len(moves), _BATCH):
        batch = moves[start : start + _BATCH]
        rows = _evaluate(_widened(batch, _BATCH), len(batch), packed, design, orders)
        found.append(np.asarray(rows)[: len(batch)])
    return found[0] if len(found) == 1 else np.concatenate(found)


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
    spacing, corners = np.maximum(upper - lower, 1e-9) / side, _lattice(2, count)
    if count == 1:
        # Cheap plans can be needles, so every uneven stretch is tried at each whole pmol/min: 0.01 U/h.
        lower = np.floor(lower)
        spacing = np.maximum(np.ceil((upper - lower) / side), 1.0)
    last = np.maximum(np.ceil((upper - lower) / spacing - 1e-9), 1).astype(np.int64)
    origins = np.zeros((1, count), dtype=np.int64)
    seen: dict[tuple[int, ...], int] = {}
    for split in (1, *_SPLITS[count]):
        side //= split
        origins = (origins[:, None] + side * _lattice(split, count)).reshape(-1, count)
        origins = origins[(origins < last).all(axis=1)]
        keys = list(
            map(tuple, np.minimum(origins[:, None] + side * corners, last).reshape(-1, count).tolist())
        )
        if new := [key for key in dict.fromkeys(keys) if key not in seen]:
            seen.update(zip(new, range(len(moves), len(moves) + len(new)), strict=True))
            tried = np.minimum(lower + spacing * np.array(new), upper)
            moves, rows = np.vstack((moves, tried)), np.vstack((rows, evaluate(tried, now, design, orders)))

        cells = rows[[seen[key] for key in keys]].reshape(len(origins), len(corners), -1)
        if not (uneven := _uneven(cells, settings)).any():
            break
        near, far = lower + spacing * origins, lower + spacing * (origins + side)
        least_effort = ((np.clip(now.reference_pmol_min, near, far) - now.reference_pmol_min) ** 2).sum(
            axis=1
        )
        open_ = (uneven & (settings.basal_weight * least_effort < rows[:, 0].min())).nonzero()[0]
        origins = origins[open_[cells[open_, :, 0].min(axis=1).argsort(kind="stable")[: _CELLS[count]]]]
        if len(origins) == 0:
            break
    return moves, rows


def _uneven(rows: Floats, settings: Settings) -> np.ndarray:
    """Whether the forecasts of (..., plans, row) differ."""
    glucose = rows[..., 2 : settings.prediction_steps + 3]
    return np.asarray(np.abs(glucose - glucose[..., :1, :]).max(axis=(-2, -1)) > _SAME_FORECAST_MG_DL)


def _starts(moves: Floats, costs: Floats, width: Floats) -> list[int]:
    """The best point, and the next best that are well apart from it and nearly as cheap."""
    left = costs.argsort(kind="stable")[: max((costs <= 1.1 * costs.min()).sum(), 1)]
    starts: list[int] = []
    while len(left) and len(starts) < _STARTS:
        starts.append(int(left[0]))
        left = left[(np.abs(moves[left] - moves[left[0]]) > width / 8).any(axis=1)]
    return starts


def _descended(
    moves: Floats, row: Floats, box: tuple[Floats, Floats], now: Situation, design: Design, orders: Orders
) -> Floats:
    """The plan reached from `moves` by steps that each lower the true cost."""
    for _ in range(_DESCENTS):
        nudged = evaluate(moves + _NUDGE_PMOL_MIN * np.eye(len(moves)), now, design, orders)
        piece = np.zeros((1 + MAX_FREE_MOVES, len(row) - 2))
        piece[0], piece[1 : 1 + len(moves)] = row[2:], (nudged - row)[:, 2:] / _NUDGE_PMOL_MIN
        end = np.asarray(_descend(_widened(np.array([moves, *box])), piece, _packed(now), design, orders))
        end = end[: len(moves)]
        if np.abs(end - moves).max() < _TOLERANCE_PMOL_MIN:
            break
        tried = moves + np.array([[1.0], [0.25]]) * (end - moves)
        rows = evaluate(tried, now, design, orders)
        best = rows[:, 0].argmin()
        if not rows[best, 0] < row[0]:
            break
        moves, row = tried[best], rows[best]
    return row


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


def _unpacked(packed: Array, orders: Orders) -> Situation:
    reference, query, basal_max = jnp.split(packed, [1, 1 + sum(orders.widths)])
    return Situation(query, reference[0], basal_max)  # type: ignore[arg-type]


def _path_edges(design: Design) -> list[int]:
    steps = len(design.low_mg_dl)
    return [steps + 1, 2 * steps + 1]


@partial(jax.jit, static_argnames="orders")
def _evaluate(moves: Array, count: Array, packed: Array, design: Design, orders: Orders) -> Array:
    @one_kernel
    def rows_of(moves: Array, count: Array, now: Situation, design: Design) -> Array:
        def fill(index: Array, rows: Array) -> Array:
            path = forecast(moves[index], now, design, orders)
            row = jnp.hstack((*cost(path, now, design, orders), *path))
            return jax.lax.dynamic_update_index_in_dim(rows, row, index, 0)

        width = 2 + _path_edges(design)[1] + len(now.query)
        rows: Array = jax.lax.fori_loop(0, count, fill, jnp.zeros((len(moves), width)))
        return rows

    return rows_of(moves, count, _unpacked(packed, orders), design)


@partial(jax.jit, static_argnames="orders")
def _descend(start_and_box: Array, piece: Array, packed: Array, design: Design, orders: Orders) -> Array:
    """`piece` is the path at the start, and then its slope along each move."""
    start, lower, upper = start_and_box

    def cost_on_piece(moves: Array) -> Array:
        path = Path(
            *jnp.split(piece[0] + ((moves - start)[:, None] * piece[1:]).sum(axis=0), _path_edges(design))
        )
        # On this scale a step of 1 is Newton's step for the effort term.
        return cost(path, _unpacked(packed, orders), design, orders)[0] / (
            2 * Weights(*design.weights).basal_weight
        )

    return descend_in_box(cost_on_piece, start, lower, upper, _DESCENT_STEPS, _TOLERANCE_PMOL_MIN)
