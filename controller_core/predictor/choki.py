"""Componentwise Hölder kinky inference (arXiv:2401.17157), hard and soft.

Each data point bounds the unknown function from above and below by its own value plus or minus a Hölder
distance. The ceiling is the tightest upper bound, the floor the tightest lower one, and the prediction lies
midway. On noisy data the two cross, and the ceiling is then the lower of them.
"""

from typing import NamedTuple

from controller_core.numerics import Array, jax, jnp


class Envelopes(NamedTuple):
    floor: Array
    ceiling: Array

    @property
    def mean(self) -> Array:
        return (self.floor + self.ceiling) / 2

    @property
    def lower(self) -> Array:
        return jnp.minimum(self.floor, self.ceiling)

    @property
    def upper(self) -> Array:
        return jnp.maximum(self.floor, self.ceiling)


def holder_distances(
    query: Array, inputs: Array, holder_constants: Array, holder_exponents: Array | None = None
) -> Array:
    """Σ_j L_j |q_j − w_ij|^P_j for each point i: query (inputs,), inputs (inputs, points) -> (points,).

    `holder_exponents` (P) lie in (0, 1]; None means all 1, and skips the power.
    """
    gaps = jnp.abs(query[:, None] - inputs)
    if holder_exponents is not None:
        # The power's slope is infinite at zero; the inner `where` keeps that out of the gradient.
        apart = gaps > 0
        gaps = jnp.where(apart, jnp.where(apart, gaps, 1.0) ** holder_exponents[:, None], 0.0)
    return (holder_constants[:, None] * gaps).sum(axis=0)


def hard_envelopes(distances: Array, outputs: Array, used: Array) -> Envelopes:
    """The paper's predictor: distances and used (points,), outputs (..., points) -> (...).

    `used` masks the padding that keeps shapes fixed while the data grow.
    """
    distances = jnp.where(used, distances, jnp.inf)
    return Envelopes((outputs - distances).max(axis=-1), (outputs + distances).min(axis=-1))


def soft_envelopes(
    distances: Array, outputs: Array, used: Array, temperature: float | Array, prior_distance: float | Array
) -> Envelopes:
    """Log-sum-exp in place of the minimum and maximum, each normalised by the sum over distances alone.

    One more point, with output 0, stands at `prior_distance` from everywhere, so far from the data both
    envelopes go to 0. As the temperature goes to 0 their mean goes to the hard predictor's.
    """
    closeness = jnp.append(jnp.where(used, -distances, -jnp.inf), -prior_distance) / temperature
    tilt = jnp.concatenate((outputs, jnp.zeros_like(outputs[..., :1])), axis=-1) / temperature
    norm = jax.nn.logsumexp(closeness)
    return Envelopes(
        temperature * (jax.nn.logsumexp(closeness + tilt, axis=-1) - norm),
        -temperature * (jax.nn.logsumexp(closeness - tilt, axis=-1) - norm),
    )


def tilts_of(outputs: Array, temperature: float | Array) -> Array:
    """What `soft_envelopes_of_tilts` needs of the outputs: (..., points) -> (2, ..., points)."""
    return jnp.exp(jnp.stack((outputs, -outputs)) / temperature)


def soft_envelopes_of_tilts(
    distances: Array, tilts: Array, used: Array, temperature: float | Array, prior_distance: float | Array
) -> Envelopes:
    """`soft_envelopes` with one exponential per point, for outputs within some tens of temperatures."""
    # The floor on the exponent keeps the weights clear of denormal numbers, which are slow.
    weights = jnp.where(used, jnp.exp(jnp.maximum((prior_distance - distances) / temperature, -50)), 0)
    up, down = jnp.log((tilts @ weights + 1) / (weights.sum() + 1))
    return Envelopes(temperature * up, -temperature * down)
