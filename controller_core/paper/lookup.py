"""The CHoKI predictor, evaluated exactly without visiting every point.

Points are sorted by their weighted glucose sum. Two sums differ by no more than the Hölder distance, so a
search that widens from the query's own sum can stop once no point further out could move either envelope.
"""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.paper.narx import Orders, Points
from controller_core.predictor.choki import Envelopes, hard_envelopes, holder_distances
from controller_core.records import Floats

# Every table has this much room, so one compilation serves them all.
MAX_POINTS = 16384
_WINDOW = 128
_STRIDE = 32
_BATCH = 256


class Holder(NamedTuple):
    """One constant (L) and one exponent (P) for each input."""

    constants: Floats
    exponents: Floats


class Table(NamedTuple):
    """A sorted data set. Edge e lies just before point `e * _STRIDE`."""

    rows: Array  # (the inputs and then the output, points)
    last_window: Array  # the edge at which it starts
    edge_sums: Array
    beyond: Array  # (edges, 4): min(y − sum), max(y + sum) before it; min(y + sum), max(y − sum) after it
    sum_weights: Array
    constants: Array
    exponents: Array | None


def table_of(points: Points, holder: Holder, orders: Orders) -> Table:
    weights = holder.constants * (holder.exponents == 1) * orders.spread((1, 0, 0))
    sums = (weights[:, None] * points.inputs).sum(axis=0)
    order = np.pad(sums.argsort(kind="stable"), (0, -len(sums) % _WINDOW), mode="edge")
    rows = np.zeros((len(weights) + 1, MAX_POINTS + _WINDOW + 8))  # a power of two would thrash the cache
    rows[:-1, : len(order)], rows[-1, : len(order)] = points.inputs[:, order], points.outputs[order]
    sums, outputs = sums[order].reshape(-1, _STRIDE), points.outputs[order].reshape(-1, _STRIDE)
    count = len(sums)
    edge_sums = np.full(MAX_POINTS // _STRIDE, np.inf)
    edge_sums[:count] = sums[:, _STRIDE // 2]
    beyond = np.tile([np.inf, -np.inf], (len(edge_sums) + 1, 2))
    beyond[1 : count + 1, 0] = np.minimum.accumulate((outputs - sums).min(axis=1))
    beyond[1 : count + 1, 1] = np.maximum.accumulate((outputs + sums).max(axis=1))
    beyond[:count, 2] = np.minimum.accumulate((outputs + sums).min(axis=1)[::-1])[::-1]
    beyond[:count, 3] = np.maximum.accumulate((outputs - sums).max(axis=1)[::-1])[::-1]
    exponents = None if (holder.exponents == 1).all() else holder.exponents
    last_window = np.int64(count - _WINDOW // _STRIDE)
    return Table(
        *jax.device_put((rows, last_window, edge_sums, beyond, weights, holder.constants, exponents))
    )


class _Search(NamedTuple):
    known: Envelopes
    left: Array  # the edges between which every point has been seen
    right: Array
    window: Array  # the edge at which the next window starts; negative once the envelopes are proven


def envelopes(query: Array, table: Table) -> Envelopes:
    """The floor and the ceiling at one query. It can be jitted."""
    own_sum = (table.sum_weights * query).sum()
    span = _WINDOW // _STRIDE

    def widen(search: _Search) -> _Search:
        # Sliced a row at a time, the window is read in place and not copied.
        corners = [(jnp.int64(row), search.window * _STRIDE) for row in range(len(table.rows))]
        rows = [jax.lax.dynamic_slice(table.rows, corner, (1, _WINDOW)) for corner in corners]
        new = hard_envelopes(_distances(query, rows[:-1], table), rows[-1][0], jnp.array(True))
        floor = jnp.where(new.floor > search.known.floor, new.floor, search.known.floor)
        ceiling = jnp.where(new.ceiling < search.known.ceiling, new.ceiling, search.known.ceiling)
        left, right = jnp.minimum(search.left, search.window), jnp.maximum(search.right, search.window + span)
        before, after = table.beyond[left], table.beyond[right]
        go_left = (before[0] + own_sum < ceiling) | (before[1] - own_sum > floor)
        go_right = (after[2] - own_sum < ceiling) | (after[3] + own_sum > floor)
        window = jnp.where(go_right, jnp.minimum(right, table.last_window), -1)
        window = jnp.where(go_left, jnp.maximum(left - span, 0), window)
        return _Search(Envelopes(floor, ceiling), left, right, window)

    first = jnp.clip((table.edge_sums < own_sum).sum() - span // 2, 0, table.last_window)
    start = _Search(Envelopes(jnp.float64(-jnp.inf), jnp.float64(jnp.inf)), first, first, first)
    return jax.lax.while_loop(lambda search: search.window >= 0, widen, start).known


def envelopes_at(queries: Floats, table: Table) -> tuple[Floats, Floats]:
    """The floor and the ceiling for each column of `queries`."""
    count = queries.shape[1]
    batches = np.pad(queries.T, ((0, -count % _BATCH), (0, 0)), mode="edge").reshape(-1, _BATCH, len(queries))
    floor, ceiling = np.hstack([np.array(_envelopes_at(batch, table)) for batch in batches])[:, :count]
    return floor, ceiling


def predict(queries: Floats, table: Table) -> Floats:
    floor, ceiling = envelopes_at(queries, table)
    return (floor + ceiling) / 2


@jax.jit
@one_kernel
def _envelopes_at(queries: Array, table: Table) -> Envelopes:
    found: Envelopes = jax.lax.map(lambda query: envelopes(query, table), queries)
    return found


def _distances(query: Array, inputs: list[Array], table: Table) -> Array:
    """An input at a time, so that XLA makes one pass over the points and keeps no temporary."""
    terms = []
    for index, row in enumerate(inputs):
        one = slice(index, index + 1)
        exponents = None if table.exponents is None else table.exponents[one]
        terms.append(holder_distances(query[one], row, table.constants[one], exponents))
    return sum(terms[1:], terms[0])
