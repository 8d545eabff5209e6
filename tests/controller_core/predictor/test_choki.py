import numpy as np
import pytest
from jax.test_util import check_grads

from controller_core.numerics import jax, jnp
from controller_core.predictor import choki

RANDOM = np.random.default_rng(0)
INPUTS = RANDOM.uniform(-1, 1, (3, 40))
CONSTANTS, EXPONENTS = np.array([2.0, 3.0, 1.5]), np.array([1.0, 0.5, 0.8])
# A function that these constants and exponents bound.
OUTPUTS = np.sin(2 * INPUTS[0]) + np.abs(INPUTS[1]) ** 0.5 + 0.5 * INPUTS[2]
ALL = np.ones(40, bool)
QUERIES = RANDOM.uniform(-1, 1, (20, 3))


def distances(query, inputs=INPUTS):
    return choki.holder_distances(query, inputs, CONSTANTS, EXPONENTS)


@pytest.mark.parametrize("query", QUERIES[:5])
def test_hard_is_the_published_formula(query):
    reach = [sum(CONSTANTS * abs(query - point) ** EXPONENTS) for point in INPUTS.T]
    ceiling = min(y + d for y, d in zip(OUTPUTS, reach, strict=True))
    floor = max(y - d for y, d in zip(OUTPUTS, reach, strict=True))
    found = choki.hard_envelopes(distances(query), OUTPUTS, ALL)
    assert (found.floor, found.ceiling, found.mean) == pytest.approx((floor, ceiling, (floor + ceiling) / 2))


def test_hard_reproduces_its_data_and_brackets_the_function():
    at_data = [choki.hard_envelopes(distances(point), OUTPUTS, ALL) for point in INPUTS.T]
    np.testing.assert_allclose(at_data, np.column_stack((OUTPUTS, OUTPUTS)), atol=1e-12)
    for query in QUERIES:
        floor, ceiling = choki.hard_envelopes(distances(query), OUTPUTS, ALL)
        assert floor <= np.sin(2 * query[0]) + abs(query[1]) ** 0.5 + 0.5 * query[2] <= ceiling


def test_padding_counts_for_nothing():
    padded, used = np.hstack((INPUTS, QUERIES.T)), np.arange(60) < 40
    outputs, query = np.append(OUTPUTS, np.full(20, 9.0)), QUERIES[0]
    for envelopes in (choki.hard_envelopes, lambda *args: choki.soft_envelopes(*args, 0.3, 2.0)):
        expected = envelopes(distances(query), OUTPUTS, ALL)
        np.testing.assert_allclose(envelopes(distances(query, padded), outputs, used), expected)


def test_soft_becomes_hard_as_it_cools():
    for query in QUERIES:
        soft = choki.soft_envelopes(distances(query), OUTPUTS, ALL, 1e-4, 1e3)
        np.testing.assert_allclose(
            soft.mean, choki.hard_envelopes(distances(query), OUTPUTS, ALL).mean, atol=1e-3
        )


def test_soft_leaves_the_prior_alone_far_from_data():
    far = choki.soft_envelopes(distances(np.full(3, 50.0)), OUTPUTS, ALL, 0.3, 2.0)
    np.testing.assert_allclose(far, 0, atol=1e-9)


def test_the_quick_form_equals_the_soft_one():
    tilts = choki.tilts_of(OUTPUTS, 0.3)
    for query in [*QUERIES, np.full(3, 50.0)]:
        quick = choki.soft_envelopes_of_tilts(distances(query), tilts, ALL, 0.3, 2.0)
        np.testing.assert_allclose(
            quick, choki.soft_envelopes(distances(query), OUTPUTS, ALL, 0.3, 2.0), atol=1e-9
        )


@pytest.mark.parametrize("soft", [False, True])
def test_gradients_match_finite_differences(soft):
    def mean(query, constants, exponents):
        reach = choki.holder_distances(query, INPUTS, constants, exponents)
        if soft:
            return choki.soft_envelopes(reach, OUTPUTS, ALL, 0.3, 2.0).mean
        return choki.hard_envelopes(reach, OUTPUTS, ALL).mean

    check_grads(jax.jit(mean), (QUERIES[1], CONSTANTS, 0.9 * EXPONENTS), 1, ["rev"], eps=1e-6)
    assert jnp.isfinite(jax.grad(mean)(INPUTS[:, 0], CONSTANTS, EXPONENTS)).all()  # on a data point
