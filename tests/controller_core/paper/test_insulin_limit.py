import numpy as np
import pytest

from controller_core.paper.insulin_limit import basal_max_pmol_min, on_board_pmol, share_left
from controller_core.paper.settings import Settings
from controller_core.records import Boluses, History
from controller_core.safety.on_board import insulin_on_board_u
from tests.support.paper import THERAPY


def test_linear_insulin_on_board_by_hand():
    boluses = Boluses.from_rows([(-7 * 3600, 9.0), (-3 * 3600, 2.0), (-1800, 1.2), (3600, 9.0)])
    on_board = on_board_pmol(boluses, 0.0, Settings())
    assert on_board[[0, 6]] == pytest.approx([6000 * (1 + 1.1), 6000 * (2 * 5 / 12 + 1)])


def test_the_limit_is_the_reference_until_under_500_pmol_is_left():
    on_board = np.array([6000, 500, 450, 0.0])
    assert basal_max_pmol_min(on_board, 120, Settings()).tolist() == [120, 120, 50, 500]
    assert basal_max_pmol_min(on_board, 120, Settings(insulin_limit=False)).tolist() == [500] * 4


@pytest.mark.parametrize("curve", ["linear", "exponential", "polynomial"])
def test_each_curve_falls_from_one_to_zero(curve):
    left = share_left(np.arange(-5.0, 400, 5), Settings(insulin_curve=curve))
    assert left[:2] == pytest.approx(1)
    assert (np.diff(left[1:74]) < 0).all()
    assert not left[73:].any()


@pytest.mark.parametrize("age_min", [10, 75, 200, 340])
def test_the_exponential_curve_agrees_with_the_gates(age_min):
    theirs = insulin_on_board_u(History(boluses=Boluses.from_rows([(0, 1.0)])), THERAPY, 60.0 * age_min)
    assert share_left(np.array(age_min), Settings(insulin_curve="exponential")) == pytest.approx(theirs)


def test_the_polynomial_curve_acts_most_after_90_minutes():
    assert np.diff(share_left(np.arange(-0.5, 360), Settings(insulin_curve="polynomial"))).argmin() == 90
