"""The MPC's forecast and cost. The set-point and every slack have closed forms, so only moves are sought."""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp
from controller_core.paper.lookup import Table, envelopes
from controller_core.paper.narx import Orders
from controller_core.paper.settings import Settings
from controller_core.records import Floats


class Weights(NamedTuple):
    """The settings that the cost reads, under their own names."""

    glucose_weight: float
    basal_weight: float
    terminal_weight: float
    hypo_weight: float
    hyper_weight: float
    below_min_weight: float
    above_max_weight: float
    over_limit_weight: float
    zone_low_mg_dl: float
    zone_high_mg_dl: float
    equilibrium_mg_dl: float


class Design(NamedTuple):
    """What is computed once for a model. The gain and the Riccati matrix are laid out like a query."""

    table: Table
    free_moves: Array
    low_mg_dl: Array
    high_mg_dl: Array
    gain: Array
    riccati: Array
    weights: Array


class Situation(NamedTuple):
    """What changes with each decision. The query's present basal is ignored."""

    query: Floats
    reference_pmol_min: float
    basal_max_pmol_min: Floats


class Path(NamedTuple):
    glucose_mg_dl: Array  # for j from 0 to N_p
    basal_pmol_min: Array  # for j from 0 to N_p − 1
    last_query: Array  # holds the state at N_p


def weights_of(settings: Settings) -> Floats:
    return np.array([getattr(settings, name) for name in Weights._fields], dtype=np.float64)


def forecast(moves: Array, now: Situation, design: Design, orders: Orders) -> Path:
    """The recursive CHoKI forecast under the free moves and then the LQR law, with no further meal."""
    at_rest = _resting(Weights(*design.weights).equilibrium_mg_dl, now, orders)
    place = np.arange(len(now.query))

    def step(query: Array, index: Array) -> tuple[Array, tuple[Array, Array]]:
        law = jnp.maximum((design.gain * (at_rest - query)).sum() + now.reference_pmol_min, 0.0)
        basal = jnp.where(index < design.free_moves, moves[jnp.minimum(index, len(moves) - 1)], law)
        query = jnp.where(place == orders.present_basal, basal, query)
        following = jnp.append(envelopes(query, design.table).mean, query[:-1])
        return jnp.where(place == orders.present_carbs, 0.0, following), (following[0], basal)

    last, along = jax.lax.scan(step, jnp.asarray(now.query), jnp.arange(len(design.low_mg_dl)))
    glucose, basal = along
    return Path(jnp.append(now.query[0], glucose), basal, last)


def cost(path: Path, now: Situation, design: Design, orders: Orders) -> tuple[Array, Array]:
    """V_N with the least slacks that the path allows, and the set-point y_a that is best for it."""
    w = Weights(*design.weights)
    glucose, basal, last = path
    staged = glucose[:-1]
    is_glucose = orders.spread((1, 0, 0))
    from_zero = last - _resting(0.0, now, orders)

    # Stage and terminal costs are stiffness × (y_a − free)² plus a constant; outside the zone V_s pulls back.
    pull = w.terminal_weight * (design.riccati * is_glucose).sum(axis=1)
    stiffness = w.glucose_weight * len(staged) + (pull * is_glucose).sum()
    free = (w.glucose_weight * staged.sum() + (pull * from_zero).sum()) / stiffness
    hypo = _over(w.zone_low_mg_dl - free) * stiffness / (stiffness + w.hypo_weight)
    hyper = _over(free - w.zone_high_mg_dl) * stiffness / (stiffness + w.hyper_weight)
    set_point = jnp.clip(free, w.zone_low_mg_dl, w.zone_high_mg_dl) - hypo + hyper

    effort = jnp.where(jnp.arange(len(basal)) < design.free_moves, basal - now.reference_pmol_min, 0.0)
    miss = from_zero - set_point * is_glucose
    total = (
        w.glucose_weight * ((staged - set_point) ** 2).sum()  # V_Nc and V_Np
        + w.basal_weight * (effort**2).sum()
        + (w.hypo_weight * hypo**2 + w.hyper_weight * hyper**2)  # V_s
        + w.terminal_weight * (miss[:, None] * design.riccati * miss).sum()  # λ V_P
        + w.below_min_weight * (_over(design.low_mg_dl - staged) ** 2).sum()  # V_δ
        + w.above_max_weight * (_over(staged - design.high_mg_dl) ** 2).sum()
        + w.over_limit_weight * (_over(basal - now.basal_max_pmol_min) ** 2).sum()  # V_u
    )
    return total, set_point


def _resting(glucose_mg_dl: float, now: Situation, orders: Orders) -> Array:
    return jnp.asarray(
        glucose_mg_dl * orders.spread((1, 0, 0)) + now.reference_pmol_min * orders.spread((0, 0, 1))
    )


def _over(excess: Array) -> Array:
    return jnp.maximum(excess, 0.0)
