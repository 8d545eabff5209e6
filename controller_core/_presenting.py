"""What a controller is shown of a case, so that no controller needs to know of sensors, needs or juice."""

from dataclasses import replace

import numpy as np

from controller_core import _need, _one_sensor, limits
from controller_core.decision import Case
from controller_core.records import Meals


def for_controller(case: Case) -> Case:
    """Food that treats a low is left out while it is absorbed, so that no insulin is planned for it."""
    case = _with_low_treatments(_one_sensor.for_controller(case), case.now_s - limits.LOW_TREATMENT_S)
    if case.therapy.target_schedule is not None:
        case = case._replace(therapy=replace(case.therapy, target_mg_dl=case.therapy.target_at(case.now_s)))
    return _need.in_usual_units(case)


def for_learning(case: Case) -> Case:
    return _need.in_usual_units(_with_low_treatments(_one_sensor.for_learning(case), np.inf))


def _with_low_treatments(case: Case, until_s: float) -> Case:
    history = case.history
    if not len(history.low_treatments):
        return case
    meals = Meals.from_rows(history.meals.rows() + history.low_treatments.between(-np.inf, until_s).rows())
    return case._replace(history=replace(history, meals=meals, low_treatments=Meals.from_rows()))
