"""The most that may run while the loop is closed. Each ceiling is at or above the schedule."""

import math
from typing import NamedTuple

from controller_core import limits
from controller_core._need import need_now
from controller_core.decision import Reason
from controller_core.records import History
from controller_core.safety._pump import own_schedule_u_per_h
from controller_core.safety.on_board import INSULIN_DURATION_S
from controller_core.therapy import Therapy

# The rise after a treated low looks like a meal, and a second low is likeliest in these hours.
NO_RAISE_AFTER_LOW_S = 45 * 60.0
GENTLE_AFTER_LOW_S = 120 * 60.0
GENTLE_AFTER_LOW = 1.5  # times the schedule
# After insulin did not go in, the person corrects too, and what the loop adds comes on top of that.
GENTLE_AFTER_STOP_S = 120 * 60.0
GENTLE_AFTER_STOP = 2.0

_COMMAND_H = limits.COMMAND_DURATION_MIN / 60


class Ceiling(NamedTuple):
    u_per_h: float
    reason: Reason


def lowered_schedule_u_per_h(history: History, therapy: Therapy, now_s: float) -> float:
    """What counts as no raise, where the pump's own schedule or a lower need puts that under the therapy's.

    A higher need is for the controller alone to follow.
    """
    need, own_u_per_h = need_now(history, now_s), own_schedule_u_per_h(history, therapy, now_s)
    return min(own_u_per_h, round(need * therapy.scheduled_u_per_h(now_s), 9) if need < 1 else math.inf)


def after_low(age_s: float, scheduled: float, therapy: Therapy) -> Ceiling | None:
    if age_s >= GENTLE_AFTER_LOW_S:
        return None
    minutes = max(age_s, 0.0) / 60
    reason = Reason("recent_low", f"Glucose was low {minutes:.0f} min ago.", {"since_low_min": minutes})
    return _gentle(1.0 if age_s < NO_RAISE_AFTER_LOW_S else GENTLE_AFTER_LOW, scheduled, therapy, reason)


def low_treatment(history: History, now_s: float, scheduled: float) -> Ceiling | None:
    food = history.low_treatments
    if (
        not len(food)
        or not food.between(now_s - limits.LOW_TREATMENT_S, now_s + limits.MAX_FUTURE_S).carbs_g.any()
    ):
        return None
    return Ceiling(scheduled, Reason("low_treatment", "Food that treats a low is being absorbed."))


def after_stop(age_s: float, scheduled: float, therapy: Therapy) -> Ceiling | None:
    if age_s >= GENTLE_AFTER_STOP_S:
        return None
    message = f"The pump missed insulin until {age_s / 60:.0f} min ago, and that is made up only slowly."
    return while_blocked(Reason("recent_stop", message, {"since_stop_min": age_s / 60}), scheduled, therapy)


def while_blocked(reason: Reason | None, scheduled: float, therapy: Therapy) -> Ceiling | None:
    return None if reason is None else _gentle(GENTLE_AFTER_STOP, scheduled, therapy, reason)


def _gentle(multiple: float, scheduled: float, therapy: Therapy, reason: Reason) -> Ceiling:
    """Never over half way to the maximum, however near to the schedule that is."""
    return Ceiling(min(multiple * scheduled, (scheduled + therapy.max_basal_u_per_h) / 2), reason)


def insulin_on_board(
    on_board_u: float, scheduled: float, least_scheduled: float, therapy: Therapy
) -> Ceiling | None:
    """The rate that reaches the limit if the command runs to its end. Withheld basal makes no room."""
    limit_u = therapy.iob_limit_u
    if not math.isfinite(on_board_u):
        return Ceiling(scheduled, Reason("max_iob", "Insulin on board is not known.", {"max_iob_u": limit_u}))
    u_per_h = least_scheduled + (limit_u - max(on_board_u, 0.0)) / _COMMAND_H
    if u_per_h >= therapy.max_basal_u_per_h:
        return None
    where = "over" if on_board_u > limit_u else "and a command must not take it past"
    message = f"Insulin on board is {on_board_u:.2f} U, {where} the limit of {limit_u:g} U."
    numbers = {"insulin_on_board_u": on_board_u, "max_iob_u": limit_u}
    return Ceiling(max(u_per_h, scheduled), Reason("max_iob", message, numbers))


def crowded(history: History, now_s: float) -> Reason | None:
    """So many records of a kind that older ones, which still matter, are out of a decision's sight."""
    for table in (
        history.readings,
        history.meter_readings,
        history.boluses,
        history.deliveries,
        history.commands,
    ):
        if (
            len(table) >= limits.MAX_WINDOW_ROWS
            and table.time_s[-limits.MAX_WINDOW_ROWS] > now_s - INSULIN_DURATION_S
        ):
            message = "An app has sent too many records for the last few hours to read them all. Check it."
            return Reason("too_many_records", message)
    return None
