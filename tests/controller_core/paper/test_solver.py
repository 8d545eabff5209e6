"""On a plant where the method's assumptions hold, it regulates, keeps its bounds and finds its optimum."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from controller_core.paper.controller import designs_of
from controller_core.paper.cost import Situation
from controller_core.paper.identification import Fit, identify, probes
from controller_core.paper.settings import Settings
from controller_core.paper.solver import evaluate, solve
from tests.support.paper import REFERENCE_PMOL_MIN, linear_episodes, linear_step


@cache
def identified(control_steps):
    if control_steps != 3:
        model = identified(3)
        return replace(model, settings=replace(model.settings, max_control_steps=control_steps))
    fit = Fit(orders=(0, 0, 0), holder_lower_bounds=(0, 0, 0))
    data, validation = linear_episodes(400, steps=4), linear_episodes(100, steps=4, seed=101)
    return identify(data, validation, REFERENCE_PMOL_MIN, fit, Settings(glucose_weight=100.0))


def closed_loop(model, glucose, steps, reference=REFERENCE_PMOL_MIN, basal_max=500.0, meals=()):
    """The problems met, the glucose that followed each, and the basal given."""
    problems, levels, rates = [], [], []
    for step in range(steps):
        carbs = dict(meals).get(step, 0.0)
        problems.append(Situation(np.array([glucose, carbs, 0.0]), reference, np.full(12, basal_max)))
        rates.append(
            solve(problems[-1], designs_of(model)[0], model.orders, model.settings).basal_pmol_min[0]
        )
        levels.append(glucose := linear_step(glucose, carbs, rates[-1]))
    return problems, np.array(levels), np.array(rates)


def test_identification_finds_the_plant():
    model = identified(3)
    (part,) = model.parts
    assert part.slopes[[0, 2]] == pytest.approx([0.9, -0.05], rel=0.05)
    assert part.rmse_mg_dl < part.persistence_rmse_mg_dl / 10
    assert model.summary()["parts"][0]["control_steps"] == 3
    # This plant rests at 160 mg/dL, so it does not hold at 120.
    at_rest = replace(
        model, settings=Settings(equilibrium_mg_dl=160.0), parts=(replace(part, error_radius_mg_dl=5),)
    )
    assert [probe.passed for probe in probes(at_rest)] == [True] * 4
    assert not probes(model)[1].passed


def test_it_brings_glucose_down_to_the_zone_where_the_reference_would_not():
    _, glucose, basal = closed_loop(identified(3), 280.0, 30)
    assert glucose[9] < 160 + 120 * 0.9**10 - 30
    assert 130 < glucose[-10:].min() <= glucose[-10:].max() < 155
    assert 0 <= basal.min() <= basal.max() <= 500


def test_it_keeps_the_low_bound_when_the_reference_would_break_it():
    # At 340 pmol/min the plant rests at 40 mg/dL.
    _, glucose, _ = closed_loop(identified(3), 90.0, 25, reference=340.0)
    assert glucose.min() > 55


def test_it_keeps_the_high_bound_through_a_meal_that_would_break_it():
    assert linear_step(285, 60, REFERENCE_PMOL_MIN) > 300
    _, glucose, _ = closed_loop(identified(3), 285.0, 3, meals={0: 60.0})
    assert glucose.max() < 300


def test_it_keeps_the_insulin_limit():
    _, _, basal = closed_loop(identified(3), 250.0, 5, basal_max=200.0)
    assert 190 < basal[0] <= basal.max() < 205  # the limit is soft, as published


@pytest.mark.parametrize(("control_steps", "levels"), [(1, 1001), (2, 51), (3, 17)])
def test_the_solver_is_within_one_percent_of_a_dense_grid(control_steps, levels):
    model = identified(control_steps)
    design = designs_of(model)[0]
    grid = np.array(list(product(np.linspace(0, 500, levels), repeat=control_steps)))
    recorded = closed_loop(model, 285.0, 9, meals={0: 50.0})[0][::4]
    recorded += (
        closed_loop(model, 70.0, 1, reference=340.0)[0] + closed_loop(model, 200.0, 1, basal_max=125.0)[0]
    )
    for now in recorded:
        best = evaluate(grid, now, design, model.orders)[:, 0].min()
        assert solve(now, design, model.orders, model.settings).cost <= 1.01 * best
