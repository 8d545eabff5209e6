import numpy as np
import pytest

from controller_core.errors import InvalidInput
from controller_core.paper.fitting import (
    fit_grouped_constants,
    lacki_constant,
    mean_squared_error,
    unexplained_points,
)
from controller_core.paper.identification import Fit, chosen_orders, identify
from controller_core.paper.lookup import Holder, predict, table_of
from controller_core.paper.narx import Episode, Orders, Points, points_of
from controller_core.paper.settings import Settings
from tests.support.paper import linear_episodes

ORDERS = Orders(0, 0, 0)
POINTS = points_of(linear_episodes(100, steps=5, noise_mg_dl=1), ORDERS)
HELD_OUT = np.arange(400) >= 300
BOUNDS = np.array([0, 0.9, 0.09]), np.full(3, 10.0)


def test_lacki_by_hand_ignores_a_repeated_input():
    inputs = np.array([[0, 3, 0, 30], [0, 4, 0, 0]], dtype=float)
    assert lacki_constant(Points(inputs, np.array([0.0, 10, 1, 20]), np.zeros(4))) == 2


def test_lacki_agrees_with_all_pairs():
    apart = np.linalg.norm(POINTS.inputs[:, :, None] - POINTS.inputs[:, None], axis=0) + np.eye(400)
    assert lacki_constant(POINTS) == pytest.approx(((POINTS.outputs[:, None] - POINTS.outputs) / apart).max())


def test_the_constants_keep_their_bounds_explain_every_pair_and_beat_their_start():
    start = lacki_constant(POINTS)
    found = fit_grouped_constants(POINTS, HELD_OUT, ORDERS, np.ones(3), start, BOUNDS)
    assert (BOUNDS[0] <= found).all() and (found <= BOUNDS[1]).all()
    apart = np.tensordot(found, np.abs(POINTS.inputs[:, :, None] - POINTS.inputs[:, None]), 1)
    slack = apart - (POINTS.outputs[:, None] - POINTS.outputs) + np.eye(400)
    assert -1e-3 <= slack.min() < 0.1  # the constraint binds

    def error(constants):
        return mean_squared_error(
            POINTS.take(~HELD_OUT), POINTS.take(HELD_OUT), Holder(constants, np.ones(3)), ORDERS
        )

    assert error(found) < error(np.full(3, start)) / 2


def test_a_pair_that_no_constants_explain_is_set_aside():
    inputs, outputs = POINTS.inputs.copy(), POINTS.outputs.copy()
    inputs[:, :2], outputs[:2] = [[600, 600.1], [0, 0], [0, 0]], (560, 565)
    points = Points(inputs, outputs, POINTS.minute_of_day)
    found = fit_grouped_constants(points, HELD_OUT, ORDERS, np.ones(3), 1.0, BOUNDS)
    assert found[0] < 9 and unexplained_points(points, Holder(found, np.ones(3)), ORDERS) == 1


def test_bounds_that_cannot_explain_the_data_are_refused():
    with pytest.raises(InvalidInput, match=r"holder_upper_bounds.*raise the bounds"):
        fit_grouped_constants(POINTS, HELD_OUT, ORDERS, np.ones(3), 1.0, (np.zeros(3), np.full(3, 0.01)))


def test_the_error_radius_covers_nine_validation_points_in_ten():
    data, validation = (linear_episodes(100, steps=5, seed=seed, noise_mg_dl=1) for seed in (100, 101))
    model = identify(data, validation, 100, Fit(orders=(0, 0, 0)), Settings())
    unseen, (part,) = points_of(validation, ORDERS), model.parts
    errors = np.abs(predict(unseen.inputs, table_of(model.points(0), part.holder, ORDERS)) - unseen.outputs)
    assert (errors <= part.error_radius_mg_dl).mean() == 0.9


@pytest.mark.parametrize("basal_orders", [(0, 1, 3), (0,)])
def test_cross_validation_finds_a_delayed_input_and_passes_over_orders_that_miss_it(basal_orders):
    def episodes(seed):
        for basal in np.random.default_rng(seed).uniform(0, 500, (10, 40)):
            yield Episode(200 - 0.2 * np.roll(basal, 2), np.zeros(40), basal)

    candidates = {"glucose_orders": (0,), "carbs_orders": (0,), "basal_orders": basal_orders}
    fit = Fit(orders=(0, 0, 1), select_orders=True, **candidates)
    assert identify(list(episodes(100)), list(episodes(101)), 100, fit, Settings()).orders == (0, 0, 1)


def test_of_nearly_equal_orders_the_shortest_wins():
    errors = {Orders(5, 9, 3): 100.0, Orders(3, 9, 3): 101.0, Orders(1, 1, 1): 103.0}
    assert chosen_orders(errors, 2) == (3, 9, 3)


def test_too_few_points_are_refused():
    with pytest.raises(InvalidInput, match="points: a part of the day has 11"):
        identify(linear_episodes(1), linear_episodes(20), 100, Fit(orders=(0, 0, 0)), Settings())
