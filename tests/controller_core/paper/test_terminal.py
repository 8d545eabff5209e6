import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

from controller_core.paper.lookup import Holder, table_of
from controller_core.paper.narx import Orders, Points
from controller_core.paper.terminal import lqr, slopes, state_space


def test_the_scalar_riccati_solution_is_the_golden_ratio():
    gain, riccati = lqr(np.array([[1.0]]), np.array([1.0]), 1, 1)  # p = 1 + p − p² / (1 + p)
    assert riccati[0, 0] == pytest.approx((1 + 5**0.5) / 2)
    assert gain[0] == pytest.approx((5**0.5 - 1) / 2)


def test_state_space_by_hand():
    # The query is y, y₋₁, carbs, carbs₋₁, basal, basal₋₁.
    a, b = state_space(np.array([1.0, 2, 3, 4, 5, 6]), Orders(1, 1, 1))
    assert a.tolist() == [[1, 2, 4, 6], [1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
    assert b.tolist() == [[3, 5], [0, 0], [1, 0], [0, 1]]


def test_the_full_regulator_agrees_with_value_iteration_and_with_its_own_cost():
    a, b = state_space(Orders().spread((0.18, 0.1, -0.03)), Orders())
    b, q = b[:, 1], np.diag([3.0] + [0.0] * 17)
    gain, riccati = lqr(a, b, 3, 10)
    value = q
    for _ in range(2000):
        value = q + a.T @ value @ a - np.outer(a.T @ value @ b, b @ value @ a) / (10 + b @ value @ b)
    np.testing.assert_allclose(riccati, value, rtol=1e-6, atol=1e-8)
    closed = a - np.outer(b, gain)
    np.testing.assert_allclose(
        riccati, solve_discrete_lyapunov(closed.T, q + 10 * np.outer(gain, gain)), atol=1e-6
    )
    assert gain[0] < 0  # so u = K (x̄ − x) + ū gives more insulin at higher glucose


def test_an_unstable_model_that_basal_does_not_move_has_no_regulator():
    a, b = state_space(Orders().spread((0.2, 0, 0)), Orders())
    assert lqr(a, b[:, 1], 1, 10) is None


def test_central_differences_recover_a_plane():
    orders = Orders()
    centre, truth = orders.spread((120, 0, 100)), np.linspace(-1, 1, 20)
    inputs = centre[:, None] + 5 * np.hstack((np.eye(20), -np.eye(20)))
    table = table_of(Points(inputs, truth @ inputs, np.zeros(40)), Holder(np.ones(20), np.ones(20)), orders)
    np.testing.assert_allclose(slopes(table, centre, 5), truth, atol=1e-8)
