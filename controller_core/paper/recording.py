"""A person's records on the paper's five-minute grid: the present query, and episodes to learn from."""

import numpy as np

from controller_core import limits
from controller_core.basal_run import basal_run
from controller_core.decision import LEARNING_WINDOW_S, STEP_S, Case
from controller_core.paper.narx import PMOL_MIN_PER_U_H, Episode, Orders
from controller_core.readings import usable
from controller_core.records import Floats

# A straight line across two missed readings errs by less than the sensor does. A longer gap is a guess.
MAX_GAP_S = 16 * 60.0
# The forecast starts from the newest reading as if it were taken now.
MAX_AGE_S = 12 * 60.0
# A reading stamped a little late still stands for its step.
_JITTER_S = 60.0


def present_query(case: Case, orders: Orders) -> Floats | None:
    """The query w(k), with 0 for the basal yet to be chosen. None unless the readings cover it."""
    now_s, span_s = case.now_s, orders.glucose * STEP_S
    readings = usable(case.history.readings, now_s - span_s - MAX_AGE_S - MAX_GAP_S, now_s)
    if len(readings) == 0 or now_s - readings.time_s[-1] > MAX_AGE_S:
        return None
    grid_s = readings.time_s[-1] - STEP_S * np.arange(orders.glucose + 1)
    first = int(readings.time_s.searchsorted(grid_s[-1] + _JITTER_S, "right")) - 1
    if first < 0 or np.diff(readings.time_s[first:]).max(initial=0) > MAX_GAP_S:
        return None
    glucose = np.interp(grid_s, readings.time_s, readings.glucose_mg_dl)
    carbs = _carbs_g(case, now_s - orders.carbs * STEP_S, orders.carbs + 1)
    basal = _basal_pmol_min(case, now_s - orders.basal * STEP_S, orders.basal)
    return np.concatenate((np.minimum(glucose, limits.SENSOR_HIGH_MG_DL), carbs[::-1], [0.0], basal[::-1]))


def lived_episodes(case: Case, orders: Orders) -> tuple[Episode, ...]:
    """The last weeks, cut at gaps. Readings pinned at the sensor's limits are left out."""
    readings = usable(case.history.readings, case.now_s - LEARNING_WINDOW_S, case.now_s)
    glucose = readings.glucose_mg_dl
    readings = readings[(glucose > limits.SENSOR_LOW_MG_DL) & (glucose < limits.SENSOR_HIGH_MG_DL)]
    episodes = []
    for run_s in np.split(readings.time_s, (np.diff(readings.time_s) > MAX_GAP_S).nonzero()[0] + 1):
        steps = int((run_s[-1] - run_s[0] + _JITTER_S) // STEP_S) + 1 if len(run_s) else 0
        if steps > max(orders) + 1:
            start_s = float(run_s[0])
            signals = (
                np.interp(start_s + STEP_S * np.arange(steps), readings.time_s, readings.glucose_mg_dl),
                _carbs_g(case, start_s, steps),
                _basal_pmol_min(case, start_s, steps),
            )
            mg_dl, carbs_g, pmol_min = (signal.round(2) for signal in signals)
            episodes.append(Episode(mg_dl, carbs_g, pmol_min, case.therapy.second_of_day(start_s) / 60))
    return tuple(episodes)


def _carbs_g(case: Case, start_s: float, steps: int) -> Floats:
    """Each meal counts whole, at the step nearest to its time."""
    meals = case.history.meals.between(start_s - STEP_S, start_s + steps * STEP_S)
    step = np.floor((meals.time_s - start_s) / STEP_S + 0.5).astype(np.int64)
    inside = (step >= 0) & (step < steps)
    return np.minimum(np.bincount(step[inside], meals.carbs_g[inside], steps), limits.MAX_CARBS_G)


def _basal_pmol_min(case: Case, start_s: float, steps: int) -> Floats:
    """The mean rate in each step."""
    if steps == 0:
        return np.empty(0)
    run = basal_run(case.history, case.therapy, start_s, start_s + steps * STEP_S)
    given = np.concatenate(([0.0], (run.rate_u_per_h * np.diff(run.edges_s)).cumsum()))
    per_step = np.diff(np.interp(start_s + STEP_S * np.arange(steps + 1), run.edges_s, given))
    return np.maximum(per_step, 0.0) / STEP_S * PMOL_MIN_PER_U_H
