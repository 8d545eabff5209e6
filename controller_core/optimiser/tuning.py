"""The MPC's constants: one set for everyone on day one, and one for everyone once they are learned."""

from typing import Any, NamedTuple


class Tuning(NamedTuple):
    """Weights are relative to the squared distance from target. Shares are of a part of the forecast."""

    aim_mg_dl: Any  # the tracked level, from 115 at the default target
    high_mg_dl: Any
    high_weight: Any
    low_mg_dl: Any
    low_weight: Any
    effort_weight: Any
    tracking_min: Any  # the time over which the weight of tracking fades
    caution_min: Any  # the same for the low bound
    follow_share: Any  # of a lasting change in need, that moves the rate which costs no effort
    trend_share: Any  # of the learned trend, that both forecasts take
    habit_share: Any  # of the daily habit and CHoKI's correction, that the tracked forecast takes
    margin_mg_dl: Any
    margin_min: Any
    spread_share: Any  # of the person's own forecast error, that adds to the margin
    insulin_doubt: Any
    carbs_doubt: Any
    fast_doubt: Any
    slow_doubt: Any
    fall_share: Any  # of the learned correction with CHoKI's lower envelope, where that is a fall
    rise_share: Any  # the same where it is a rise


DAY_ONE = Tuning(
    121, 163, 1.7, 88, 88, 58, 360, 485, 0.47, 0.8, 0.8, 20, 57, 0.27, 0.06, 0.37, 0.3, 0.28, 0.8, 0.2
)
LEARNED = Tuning(
    115, 163, 1.7, 85, 88, 50, 360, 485, 0.47, 0.8, 0.8, 8, 57, 0.27, 0.06, 0.15, 0.15, 0.15, 0.8, 0.2
)

FULL_TRUST_DAYS = 7.0


def tuning_after(days: float) -> Tuning:
    """The constants for a model that was learned from this many days of readings."""
    trust = min(days / FULL_TRUST_DAYS, 1.0)
    return Tuning(*(first + trust * (last - first) for first, last in zip(DAY_ONE, LEARNED, strict=True)))
