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
    aim_mg_dl=109.0,
    high_mg_dl=160.0,
    high_weight=1.73,
    low_mg_dl=90.0,
    low_weight=183.0,
    effort_weight=39.8,
    tracking_min=432.0,
    caution_min=550.0,
    follow_share=0.474,
    trend_share=0.8,
    habit_share=0.8,
    margin_mg_dl=19.9,
    margin_min=46.4,
    spread_share=0.274,
    insulin_doubt=0.054,
    carbs_doubt=0.241,
    fast_doubt=0.3,
    slow_doubt=0.21,
    fall_share=0.8,
    rise_share=0.2,
)
LEARNED = Tuning(
    aim_mg_dl=109.0,
    high_mg_dl=134.0,
    high_weight=12.4,
    low_mg_dl=88.8,
    low_weight=217.0,
    effort_weight=167.0,
    tracking_min=176.0,
    caution_min=490.0,
    follow_share=0.446,
    trend_share=0.619,
    habit_share=0.87,
    margin_mg_dl=6.85,
    margin_min=20.5,
    spread_share=0.13,
    insulin_doubt=0.171,
    carbs_doubt=0.252,
    fast_doubt=0.145,
    slow_doubt=0.0862,
    fall_share=0.808,
    rise_share=0.338,
)

FULL_TRUST_DAYS = 7.0


def tuning_after(days: float) -> Tuning:
    """The constants for a model that was learned from this many days of readings."""
    trust = min(days / FULL_TRUST_DAYS, 1.0)
    return Tuning(*(first + trust * (last - first) for first, last in zip(DAY_ONE, LEARNED, strict=True)))
