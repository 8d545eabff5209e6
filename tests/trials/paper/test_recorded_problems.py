import numpy as np

from controller_core.paper import controller
from controller_core.paper.solver import evaluate, solve
from trials.runner import run_trial


def test_in_a_simulated_day_the_solver_is_within_one_percent_of_a_dense_grid(monkeypatch):
    recorded = []

    def recording(*problem):
        recorded.append((problem, solve(*problem)))
        return recorded[-1][1]

    monkeypatch.setattr(controller, "solve", recording)
    (trace,) = run_trial("paper", "paper", ["adult#004"], days=1, seed=100).traces
    assert "planned" in trace.reason_codes and len(recorded) > 280

    grid = np.linspace(0, 500, 501)[:, None]
    moved = [
        entry for entry in recorded if abs(entry[1].basal_pmol_min[0] - entry[0][0].reference_pmol_min) > 1
    ]
    assert len(moved) >= 10
    for (now, design, orders, _), found in moved[:30] + recorded[::10]:
        assert design.free_moves == 1
        assert found.cost <= 1.01 * evaluate(grid, now, design, orders)[:, 0].min()
