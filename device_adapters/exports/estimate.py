"""Pump settings guessed from daily insulin, for a history that comes without any."""

import numpy as np

from controller_core import limits
from controller_core.local_time import DAY_S
from controller_core.records import History
from controller_core.therapy import Schedule, Therapy

# Rules of thumb: ISF is 1800, and the carb ratio 500, over the units of a day, of which half is basal.
ISF_RULE = 1800.0
CARB_RULE = 500.0
TYPICAL_DAILY_U = 40.0
LEAST_BASAL_U_PER_H = 0.025
# Some exports hold only suspensions and temporary rates, whose mean is far from the usual rate.
_LEAST_KNOWN_MIN_A_DAY = 180.0


def estimate_therapy(history: History, timezone: str = "UTC") -> tuple[Therapy, str]:
    """A therapy that is fit for forecasts, and a sentence that says how it was estimated.

    It is advisory and never exceeds its own basal rate: a rule of thumb is no ground for dosing.
    """
    basal_u, bolus_u = _daily_basal_u(history), _daily_bolus_u(history)
    if basal_u and bolus_u:
        basis = f"{basal_u:.1f} U of basal and {bolus_u:.1f} U of boluses a day"
    elif basal_u or bolus_u:
        known, unknown = ("basal", "boluses") if basal_u else ("boluses", "basal")
        basal_u = bolus_u = basal_u or bolus_u
        basis = f"{basal_u:.1f} U of {known} a day, and as much again assumed for {unknown}"
    else:
        basal_u = bolus_u = TYPICAL_DAILY_U / 2
        basis = f"a typical {TYPICAL_DAILY_U:g} U a day, since no insulin is recorded"
    daily_u = basal_u + bolus_u
    rate = round(float(np.clip(basal_u / 24, LEAST_BASAL_U_PER_H, limits.MAX_BASAL_U_PER_H)), 3)
    isf = round(float(np.clip(ISF_RULE / daily_u, *limits.ISF_RANGE_MG_DL_PER_U)), 1)
    ratio = round(float(np.clip(CARB_RULE / daily_u, *limits.CARB_RATIO_RANGE_G_PER_U)), 1)
    constant = Schedule.constant
    therapy = Therapy(timezone, constant(rate), constant(isf), constant(ratio), rate, advisory=True)
    settings = f"basal {rate:g} U/h, ISF {isf:g} mg/dL per U, carb ratio {ratio:g} g per U"
    return therapy, f"The therapy is estimated from {basis}: {settings}."


def _daily_basal_u(history: History) -> float:
    """Over the time for which the rate is known, unless that is too little to stand for the rest."""
    deliveries = history.deliveries
    minutes = np.minimum(deliveries.duration_min, np.diff(deliveries.time_s, append=np.inf) / 60)
    days = len(np.unique(deliveries.time_s // DAY_S))
    if minutes.sum() <= _LEAST_KNOWN_MIN_A_DAY * max(days - 2, 0):
        return 0.0
    return float(24 * (deliveries.rate_u_per_h @ minutes) / minutes.sum())


def _daily_bolus_u(history: History) -> float:
    """Over the time in which boluses were recorded. A silence of over a day is a gap in the record."""
    boluses = history.boluses
    if not len(boluses):
        return 0.0
    gaps_s = np.diff(boluses.time_s)
    gaps_s = gaps_s[gaps_s <= DAY_S]
    days = gaps_s.mean() * len(boluses) / DAY_S if len(gaps_s) else len(boluses)
    return float(boluses.units.sum() / max(days, 1.0))
