"""The stronger linear baseline: a ridge regression that knows six hours of records and the time of day."""

import numpy as np

from controller_core.basal_run import basal_run
from controller_core.local_time import DAY_S, seconds_of_day
from controller_core.records import Floats, History
from controller_core.therapy import Therapy
from trials.backtest.arx import LAGS, regressors

HALF_HOURS, HARMONICS = 12, 3
# On standardised columns. Of 1, 10 and 100, this gave real people's lowest errors.
PENALTY = 1.0


def columns(history: History, therapy: Therapy, now_s: Floats) -> Floats:
    """A row for each moment: an hour of glucose, insulin and carbohydrate by half hours, and the clock."""
    edges_s = now_s[:, None] - 1800.0 * np.arange(HALF_HOURS + 1)

    def so_far(time_s: Floats, amounts: Floats) -> Floats:
        return np.concatenate(([0.0], amounts.cumsum()))[time_s.searchsorted(edges_s, "right")]

    run = basal_run(history, therapy, edges_s.min(), edges_s.max())
    basal_u = np.concatenate(([0.0], (run.rate_u_per_h * np.diff(run.edges_s) / 3600).cumsum()))
    insulin_u = np.interp(edges_s, run.edges_s, basal_u) + so_far(
        history.boluses.time_s, history.boluses.units
    )
    carbs_g = so_far(history.meals.time_s, history.meals.carbs_g)
    angles = (
        2 * np.pi / DAY_S * np.outer(seconds_of_day(therapy.timezone, now_s), np.arange(1, HARMONICS + 1))
    )
    glucose = regressors(history, therapy, now_s)[:, :LAGS]
    return np.hstack((glucose, -np.diff(insulin_u), -np.diff(carbs_g), np.sin(angles), np.cos(angles)))


def forecasts(learned: Floats, followed_mg_dl: Floats, scored: Floats) -> Floats:
    """Fits each horizon on the rows `learned`, and forecasts from the rows `scored`."""
    centre, spread, mean = learned.mean(axis=0), learned.std(axis=0) + 1e-3, followed_mg_dl.mean(axis=0)
    scores = (learned - centre) / spread
    weights = np.linalg.solve(
        scores.T @ scores + PENALTY * np.eye(len(centre)), scores.T @ (followed_mg_dl - mean)
    )
    made: Floats = (scored - centre) / spread @ weights + mean
    return made
