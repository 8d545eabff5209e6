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
    habit_share: Any  # of CHoKI's correction, that the tracked forecast takes
    margin_mg_dl: Any
    margin_min: Any
    spread_share: Any  # of the person's own forecast error, that adds to the margin
    insulin_doubt: Any
    carbs_doubt: Any
    fast_doubt: Any
    slow_doubt: Any
    fall_share: Any  # of CHoKI's lower envelope, where that is a fall
    rise_share: Any  # the same where it is a rise


DAY_ONE = Tuning(
    115.0,
    160.0,
    2.0,
    80.0,
    60.0,
    40.0,
    400.0,
    400.0,
    0.3,
    0.9,
    15.0,
    80.0,
    0.2,
    0.05,
    0.3,
    0.3,
    0.3,
    0.9,
    0.05,
)
LEARNED = Tuning(
    115.0,
    160.0,
    2.0,
    80.0,
    60.0,
    40.0,
    400.0,
    400.0,
    0.3,
    0.9,
    7.0,
    80.0,
    0.2,
    0.05,
    0.15,
    0.15,
    0.15,
    0.9,
    0.05,
)

FULL_TRUST_DAYS = 7.0


def tuning_after(days: float) -> Tuning:
    """The constants for a model that was learned from this many days of readings."""
    trust = min(days / FULL_TRUST_DAYS, 1.0)
    return Tuning(*(first + trust * (last - first) for first, last in zip(DAY_ONE, LEARNED, strict=True)))
