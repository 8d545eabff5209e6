"""The linear baseline: glucose ahead from the last hour of glucose, insulin and carbohydrate."""

from dataclasses import dataclass

import numpy as np

from controller_core.basal_run import basal_run
from controller_core.decision import STEP_S
from controller_core.records import Floats, History
from controller_core.therapy import Therapy

LAGS = 12
# Only keeps the fit defined where a file has no insulin or no meals.
RIDGE = 1e-6


def regressors(history: History, therapy: Therapy, now_s: Floats) -> Floats:
    """A row for each moment, a reading's time: 12 steps of glucose, and what went in during each."""
    edges_s = now_s[:, None] - STEP_S * np.arange(LAGS + 1)

    def per_step(time_s: Floats, amounts: Floats) -> Floats:
        so_far = np.concatenate(([0.0], amounts.cumsum()))
        return -np.diff(so_far[time_s.searchsorted(edges_s, "right")], axis=1)

    run = basal_run(history, therapy, edges_s.min(), edges_s.max())
    basal_so_far_u = np.concatenate(([0.0], (run.rate_u_per_h * np.diff(run.edges_s) / 3600).cumsum()))
    basal_u = -np.diff(np.interp(edges_s, run.edges_s, basal_so_far_u), axis=1)
    glucose = np.interp(edges_s[:, :-1], history.readings.time_s, history.readings.glucose_mg_dl)
    insulin_u = basal_u + per_step(history.boluses.time_s, history.boluses.units)
    return np.hstack((glucose, insulin_u, per_step(history.meals.time_s, history.meals.carbs_g)))


@dataclass(frozen=True, eq=False)
class Arx:
    """A least-squares fit of its own for each horizon."""

    weights: Floats
    intercept_mg_dl: Floats

    @classmethod
    def fit(cls, rows: Floats, followed_mg_dl: Floats) -> "Arx":
        centre, mean = rows.mean(axis=0), followed_mg_dl.mean(axis=0)
        centred = rows - centre
        gram = centred.T @ centred + RIDGE * len(rows) * np.eye(rows.shape[1])
        weights = np.linalg.solve(gram, centred.T @ (followed_mg_dl - mean))
        return cls(weights, mean - centre @ weights)

    def predict(self, rows: Floats) -> Floats:
        return rows @ self.weights + self.intercept_mg_dl
