"""The closed forms against the optimisation problem as the paper states it, written out again in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from controller_core.paper.controller import designs_of
from controller_core.paper.cost import Situation
from controller_core.paper.solver import evaluate
from tests.support.paper import small_model


def stated_cost(model, moves, query, reference, basal_max):
    points, constants = model.points(0), model.parts[0].holder.constants
    gain, riccati = model.regulator(0)
    glucose, carbs, basal = list(query[:6]), list(query[6:16]), list(query[17:])
    ys, us = [], []

    def state_minus_rest(level):
        return np.concatenate(
            (np.subtract(glucose[:6], level), carbs[1:10], np.subtract(basal[:3], reference))
        )

    for j in range(12):
        us.append(moves[j] if j < len(moves) else max(reference - gain @ state_minus_rest(120), 0))
        ys.append(glucose[0])
        basal.insert(0, us[-1])
        apart = constants @ np.abs(np.array(glucose[:6] + carbs[:10] + basal[:4])[:, None] - points.inputs)
        glucose.insert(0, ((points.outputs + apart).min() + (points.outputs - apart).max()) / 2)
        carbs.insert(0, 0.0)
    ys, us = np.array(ys), np.array(us)
    margins = np.array([0, 10] + [19] * 10)

    def total(set_point):
        miss = state_minus_rest(set_point)
        return (
            ((ys - set_point) ** 2).sum()
            + 10 * ((us[: len(moves)] - reference) ** 2).sum()
            + 1e7 * max(70 - set_point, 0) ** 2
            + 1e6 * max(set_point - 140, 0) ** 2
            + 10 * miss @ riccati @ miss
            + 1e7 * (np.maximum(55 + margins - ys, 0) ** 2).sum()
            + 1e6 * (np.maximum(ys - 300 + margins, 0) ** 2).sum()
            + 1e7 * (np.maximum(us - basal_max, 0) ** 2).sum()
        )

    best = minimize_scalar(total, bounds=(0, 400), options={"xatol": 1e-9})
    return best.fun, best.x


@pytest.mark.parametrize(
    ("glucose", "carbs", "moves", "basal_max"),
    [(110, 0, (100, 300), 500), (310, 40, (0, 90), 500), (45, 0, (500, 500), 500), (200, 20, (101, 50), 100)],
)
def test_the_cost_is_the_stated_problems_minimum_over_set_point_and_slacks(glucose, carbs, moves, basal_max):
    base = small_model()
    model = replace(
        base,
        parts=(replace(base.parts[0], error_radius_mg_dl=10.0),),
        settings=replace(base.settings, max_control_steps=2),
    )
    query = model.orders.spread((glucose, 0, 80)) + np.linspace(0, 2, 20)
    query[6] = carbs
    now = Situation(query, 100.0, np.full(12, float(basal_max)))
    (row,) = evaluate(np.array([moves], dtype=float), now, designs_of(model)[0], model.orders)
    assert row[:2] == pytest.approx(stated_cost(model, moves, query, 100, basal_max), rel=1e-6)
