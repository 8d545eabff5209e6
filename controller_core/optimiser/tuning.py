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
    aim_mg_dl=114.0,
    high_mg_dl=158.0,
    high_weight=2.07,
    low_mg_dl=87.1,
    low_weight=117.0,
    effort_weight=40.0,
    tracking_min=458.0,
    caution_min=516.0,
    follow_share=0.5,
    trend_share=0.8,
    habit_share=0.8,
    margin_mg_dl=17.5,
    margin_min=54.0,
    spread_share=0.242,
    insulin_doubt=0.0516,
    carbs_doubt=0.244,
    fast_doubt=0.301,
    slow_doubt=0.215,
    fall_share=0.8,
    rise_share=0.2,
)
LEARNED = Tuning(
    aim_mg_dl=114.0,
    high_mg_dl=138.0,
    high_weight=9.75,
    low_mg_dl=89.7,
    low_weight=293.0,
    effort_weight=123.0,
    tracking_min=168.0,
    caution_min=555.0,
    follow_share=0.407,
    trend_share=0.516,
    habit_share=0.841,
    margin_mg_dl=7.2,
    margin_min=20.7,
    spread_share=0.146,
    insulin_doubt=0.214,
    carbs_doubt=0.23,
    fast_doubt=0.145,
    slow_doubt=0.0892,
    fall_share=0.605,
    rise_share=0.385,
)

FULL_TRUST_DAYS = 7.0


def tuning_after(days: float) -> Tuning:
    """The constants for a model that was learned from this many days of readings."""
    trust = min(days / FULL_TRUST_DAYS, 1.0)
    return Tuning(*(first + trust * (last - first) for first, last in zip(DAY_ONE, LEARNED, strict=True)))
