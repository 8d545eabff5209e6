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
    fall_share: Any  # of the learned correction, that the cautious forecast takes where it is a fall
    rise_share: Any  # the same where it is a rise

    # From here on the defaults are day one's.
    central_high_weight: Any = 3.58  # `high_weight` is for the upper outcome, and this for the expected one
    central_low_weight: Any = 11.7  # `low_weight` is for the cautious outcome
    high_reach_mg_dl: Any = 166.0  # how far over the high level the weight has halved
    change_weight: Any = 5000.0  # of the squared change from the last rate
    later_change_weight: Any = 35900.0  # the same between the plan's moves
    upper_spread_share: Any = 0.193  # of the forecast's spread, that the upper outcome adds
    carbs_share: Any = 0.508  # of the rise from food
    need_share: Any = 0.886  # of a lasting rise that nothing explains
    least_gain: Any = 1.02  # a unit of basal's least peak drop, over the ISF
    least_slow_gain: Any = 0.619  # the same along the brake's curve

    # What adds to the rate that costs no effort, in scheduled rates.
    lean: Any = 0.413
    lean_for_reading: Any = 0.53  # for each 50 mg/dL over the target
    lean_for_slope: Any = 0.648  # for each mg/dL a minute
    lean_for_level: Any = 0.654  # these five are for each unit of `_lately.Lately`
    lean_for_lows: Any = -0.934
    lean_for_basal: Any = 0.832
    lean_for_roughness: Any = -0.659
    lean_for_headroom: Any = 0.0
    # The same for the cautious forecast, in mg/dL. It never passes the expected one.
    ease_mg_dl: Any = -0.632
    ease_mg_dl_for_level: Any = 13.7
    ease_mg_dl_for_lows: Any = -18.5
    ease_mg_dl_for_basal: Any = -0.904
    ease_mg_dl_for_roughness: Any = -77.9
    ease_mg_dl_for_headroom: Any = 0.0

    # How the other constants move with the same signs: see `_lately.adjusted`.
    aim_mg_dl_for_level: Any = 0.0
    aim_mg_dl_for_headroom: Any = 0.0
    high_weight_for_level: Any = 0.0
    low_weight_for_headroom: Any = 0.0
    effort_weight_for_level: Any = 0.0
    change_weight_for_level: Any = 0.0
    change_weight_for_roughness: Any = 0.0
    later_change_weight_for_level: Any = 0.0
    need_share_for_level: Any = 0.0
    need_share_for_headroom: Any = 0.0
    habit_share_for_level: Any = 0.0
    carbs_share_for_level: Any = 0.0
    upper_spread_share_for_level: Any = 0.0
    trend_share_for_headroom: Any = 0.0
    rise_share_for_headroom: Any = 0.0
    least_slow_gain_for_level: Any = 0.0
    least_slow_gain_for_headroom: Any = 0.0

    # The brake is the same before and after learning. Gains are peak drops over the ISF.
    brake_floor_mg_dl: Any = 70.0  # the consensus limit of hypoglycaemia
    brake_gain: Any = 1.5  # of basal: an ISF may well be a third too small a number
    brake_bolus_gain: Any = 1.0  # a bolus beyond the carb ratio is often for food that nobody announced
    brake_meal_gain: Any = 1.0  # of a meal with its bolus
    brake_lag_min: Any = 60.0  # each of insulin's two; taking it for faster than it is leads to stacking
    brake_carb_lag_min: Any = 65.0
    brake_fade_min: Any = 600.0  # some bodies hardly undo an unneeded dose by themselves
    brake_newest_slope: Any = 2.5  # the rise still to come, for the newest reading over the 10-minute mean
    brake_longer_slope: Any = 0.75  # and for that mean over the half-hour one


DAY_ONE = Tuning(
    aim_mg_dl=122.0,
    high_mg_dl=120.0,
    high_weight=44.4,
    low_mg_dl=94.3,
    low_weight=38.6,
    effort_weight=486.0,
    tracking_min=141.0,
    caution_min=2170.0,
    follow_share=0.833,
    trend_share=0.645,
    habit_share=0.456,
    margin_mg_dl=13.4,
    margin_min=6.9,
    spread_share=0.195,
    insulin_doubt=0.225,
    carbs_doubt=0.985,
    fast_doubt=0.274,
    slow_doubt=0.176,
    fall_share=0.0,
    rise_share=0.434,
)
LEARNED = Tuning(
    aim_mg_dl=148.0,
    high_mg_dl=130.0,
    high_weight=54.5,
    low_mg_dl=88.6,
    low_weight=27.3,
    effort_weight=1760.0,
    tracking_min=212.0,
    caution_min=148.0,
    follow_share=1.01,
    trend_share=0.676,
    habit_share=0.954,
    margin_mg_dl=10.6,
    margin_min=4.88,
    spread_share=1.15,
    insulin_doubt=0.00205,
    carbs_doubt=0.568,
    fast_doubt=0.000344,
    slow_doubt=0.652,
    fall_share=0.979,
    rise_share=0.594,
    central_high_weight=7.25,
    central_low_weight=29.3,
    high_reach_mg_dl=69.7,
    change_weight=1650.0,
    later_change_weight=538.0,
    upper_spread_share=0.25,
    carbs_share=0.533,
    need_share=0.378,
    least_gain=1.0,
    least_slow_gain=0.56,
    lean=-0.33,
    lean_for_reading=2.71,
    lean_for_slope=0.409,
    lean_for_level=-0.111,
    lean_for_lows=-0.488,
    lean_for_basal=0.261,
    lean_for_roughness=-0.273,
    lean_for_headroom=0.316,
    ease_mg_dl=28.9,
    ease_mg_dl_for_level=46.3,
    ease_mg_dl_for_lows=-21.2,
    ease_mg_dl_for_basal=26.0,
    ease_mg_dl_for_roughness=-37.0,
    ease_mg_dl_for_headroom=37.1,
    aim_mg_dl_for_level=-14.1,
    aim_mg_dl_for_headroom=-52.4,
    high_weight_for_level=0.813,
    low_weight_for_headroom=2.17,
    effort_weight_for_level=-1.04,
    change_weight_for_level=-2.19,
    change_weight_for_roughness=3.91,
    later_change_weight_for_level=-2.06,
    need_share_for_level=0.605,
    need_share_for_headroom=1.85,
    habit_share_for_level=-0.401,
    carbs_share_for_level=-0.626,
    upper_spread_share_for_level=-1.41,
    trend_share_for_headroom=-1.25,
    rise_share_for_headroom=-1.19,
    least_slow_gain_for_level=0.108,
    least_slow_gain_for_headroom=0.524,
)

FULL_TRUST_DAYS = 7.0


def tuning_after(days: float) -> Tuning:
    """The constants for a model that was learned from this many days of readings."""
    trust = min(days / FULL_TRUST_DAYS, 1.0)
    return Tuning(*(first + trust * (last - first) for first, last in zip(DAY_ONE, LEARNED, strict=True)))
