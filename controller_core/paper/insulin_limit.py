"""Bolus insulin on board, and the limit that it puts on basal."""

import numpy as np

from controller_core import limits
from controller_core.decision import STEP_S
from controller_core.paper.narx import PMOL_PER_U
from controller_core.paper.settings import Settings
from controller_core.records import Boluses, Floats


def share_left(age_min: Floats, settings: Settings) -> Floats:
    """The insulin action curve a: 1 at the bolus, and 0 from the duration of action on."""
    duration, peak = settings.insulin_duration_min, settings.insulin_peak_min
    x = np.clip(age_min / duration, 0.0, 1.0)
    if settings.insulin_curve == "linear":
        return 1 - x
    if settings.insulin_curve == "polynomial":  # activity ∝ x (1 − x)³, which peaks at a quarter of the way
        return (1 - x) ** 4 * (1 + 4 * x)
    tau = peak * (1 - peak / duration) / (1 - 2 * peak / duration) / duration

    def acted(until: Floats) -> Floats:  # the integral of the activity x (1 − x) e^(−x/τ), over τ
        return (until**2 + (2 * tau - 1) * (until + tau)) * np.exp(-until / tau) - (2 * tau - 1) * tau

    return 1 - acted(x) / acted(np.ones_like(x))


def on_board_pmol(boluses: Boluses, now_s: float, settings: Settings) -> Floats:
    """IOB(k, j) for each step j of the horizon, if no further bolus is given."""
    recent = boluses.between(now_s - 60 * settings.insulin_duration_min, now_s + limits.MAX_FUTURE_S)
    ahead_s = now_s + STEP_S * np.arange(settings.prediction_steps)
    return PMOL_PER_U * (share_left((ahead_s[:, None] - recent.time_s) / 60, settings) * recent.units).sum(1)


def basal_max_pmol_min(iob_pmol: Floats, reference_pmol_min: float, settings: Settings) -> Floats:
    """u_2^max. As published, it subtracts an amount from a rate: 0.083 U on board is already 500 pmol."""
    limit = settings.basal_limit_pmol_min
    if not settings.insulin_limit:
        return np.full(len(iob_pmol), limit)
    return np.where(limit > iob_pmol, limit - iob_pmol, reference_pmol_min)
