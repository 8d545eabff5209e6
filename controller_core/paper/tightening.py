"""How far the glucose bounds move in at each step, and the control horizon that this allows."""

import numpy as np

from controller_core.paper.lookup import Holder
from controller_core.paper.narx import Orders
from controller_core.paper.settings import Settings
from controller_core.records import Floats


def error_radii_mg_dl(first_mg_dl: float, holder: Holder, orders: Orders, steps: int) -> Floats:
    """c_1 to c_steps: c_1 is μ, and each later one is the Hölder distance of the errors before it."""
    constants, exponents = (values[orders.groups[0]] for values in holder)
    radii = [first_mg_dl]
    while len(radii) < steps:
        errors = np.array(radii[::-1][: len(constants)])
        radii.append(float((constants[: len(errors)] * errors ** exponents[: len(errors)]).sum()))
    return np.array(radii)


def control_steps(radii_mg_dl: Floats, settings: Settings) -> int:
    """N_c: the most steps after which the tightened bounds are still reasonable, and at least one."""
    margins = radii_mg_dl[: settings.max_control_steps].cumsum()
    low, high = settings.glucose_min_mg_dl + margins, settings.glucose_max_mg_dl - margins
    return max(int(((low <= settings.max_tightened_low_mg_dl) & (low < high)).sum()), 1)


def tightened_bounds_mg_dl(radii_mg_dl: Floats, free_moves: int, settings: Settings) -> tuple[Floats, Floats]:
    """Y_j for j from 0 to N_p − 1. From the control horizon on, it stays as it is."""
    margins = np.concatenate(([0.0], radii_mg_dl[:free_moves].cumsum()))
    margins = margins[np.minimum(np.arange(settings.prediction_steps), free_moves)]
    return settings.glucose_min_mg_dl + margins, settings.glucose_max_mg_dl - margins
