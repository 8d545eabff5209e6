import numpy as np
import pytest

from controller_core.paper.lookup import Holder
from controller_core.paper.narx import Orders
from controller_core.paper.settings import Settings
from controller_core.paper.tightening import control_steps, error_radii_mg_dl, tightened_bounds_mg_dl
from trials.paper.published import SETTINGS


def radii(first, constant, orders, steps, exponent=1):
    holder = Holder(orders.spread((constant, 7, 7)), orders.spread((exponent, 1, 1)))
    return error_radii_mg_dl(first, holder, orders, steps)


def test_radii_by_hand():
    assert radii(10, 0.5, Orders(), 4).tolist() == [10, 5, 7.5, 11.25]


def test_an_error_leaves_the_regressor_after_its_order():
    assert radii(10, 0.5, Orders(1, 9, 3), 4).tolist() == [10, 5, 7.5, 6.25]


def test_radii_take_the_exponents():
    assert radii(16, 1, Orders(), 3, exponent=0.5).tolist() == [16, 4, 6]


def test_bounds_move_in_until_the_control_horizon_and_then_stay():
    low, high = tightened_bounds_mg_dl(np.array([10, 5, 7.5]), 2, Settings(prediction_steps=5))
    assert low.tolist() == [55, 65, 70, 70, 70]
    assert high.tolist() == [300, 290, 285, 285, 285]


@pytest.mark.parametrize(
    ("given", "steps"), [([1, 1, 1, 1], 3), ([20, 15, 1], 2), ([20, 16, 1], 1), ([200], 1)]
)
def test_the_control_horizon_keeps_the_low_bound_reasonable(given, steps):
    assert control_steps(np.array(given), Settings()) == steps


def test_the_rule_gives_the_published_control_horizon_for_all_but_one_adult():
    differing = [
        adult
        for adult, row in SETTINGS.items()
        if control_steps(radii(row.error_radius_mg_dl, row.holder_constants[0], Orders(), 12), Settings())
        != row.control_steps
    ]
    assert differing == [2]
