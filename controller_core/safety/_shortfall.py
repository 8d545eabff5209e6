"""Insulin that was asked for and has not gone in, judged by the deliveries or by glucose."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_core import limits
from controller_core.basal_run import _live_commands, basal_run
from controller_core.decision import STEP_S, Reason
from controller_core.records import Floats, History, TempBasals
from controller_core.safety import sensor
from controller_core.safety.sensor import Trace
from controller_core.therapy import Therapy

# Rounding to a pump's step loses less than this share of a rate.
SHORT_SHARE = 0.25
# Deliveries are looked at every five minutes. This many short ones in a row are more than a slow adapter.
SHORT_SAMPLES = 5
# A shortfall counts for two hours after its last check, so the checks before that one must be seen too.
_AGES_S = np.arange(sensor.LOOK_BACK_S + SHORT_SAMPLES * STEP_S, -1, -STEP_S)
_COMMAND_S = 60 * limits.COMMAND_DURATION_MIN

# The consensus "extended hyperglycaemia": over 250 mg/dL for two hours.
HIGH_MG_DL = 250.0
HIGH_FOR_S = 120 * 60.0
# Insulin given between these two ages has had time to show.
SHOWN_AGES_S = (4 * 3600.0, 3600.0)
# Insulin that should have lowered glucose by the first, and has not by the second, may not be going in.
EXPECTED_FALL_MG_DL = 50.0
SEEN_FALL_MG_DL = 30.0


class Shortfall(NamedTuple):
    """`starved_s` is when the pump last fell short even of the schedule, and `starved` that it still does."""

    reason: Reason | None = None
    starved: bool = False
    starved_s: float = -math.inf


def shortfall(history: History, therapy: Therapy, now_s: float, own_u_per_h: float) -> Shortfall:
    """`own_u_per_h` is the pump's own schedule, where that is lower than the therapy's."""
    start_s = now_s - _AGES_S.item(0) - _COMMAND_S
    deliveries, commands = history.deliveries, _live_commands(history, therapy)
    ran, sent = deliveries._span(start_s, now_s), commands._span(start_s, now_s)
    if therapy.advisory or _as_bytes(deliveries, ran) == _as_bytes(commands, sent):  # the pump obeyed exactly
        return Shortfall()
    ran = slice(max(ran.start - 1, 0), ran.stop)  # an older delivery may still be running
    deliveries, commands, times_s = deliveries[ran], commands[sent], now_s - _AGES_S
    if not (len(deliveries) and len(commands)):
        return Shortfall()
    scheduled = np.minimum([therapy.scheduled_u_per_h(time_s) for time_s in times_s.tolist()], own_u_per_h)

    # A raise lapses with its reading. A cut runs to its end.
    age_s, rate, _ = _newest(times_s, *vars(commands).values())
    asked = np.where(
        age_s <= sensor.STALE_S, rate, np.minimum(np.where(age_s <= _COMMAND_S, rate, np.inf), scheduled)
    )
    asked[np.isinf(age_s)] = 0.0  # before our first command, the deliveries were someone else's
    for override in history.overrides:
        if override.kind == "suspend":
            asked[(override.start_s <= times_s) & (times_s <= override.end_s)] = 0.0
    asked[
        times_s < max((past.until_s for past in history.past_therapies if past.therapy.advisory), default=0)
    ] = 0.0
    asked[1:] = np.minimum(asked[1:], asked[:-1])  # an adapter may be a round behind

    age_s, rate, lasts_s = _newest(times_s, *vars(deliveries).values())
    given = np.where((lasts_s > 0) & (age_s <= lasts_s + STEP_S), rate, scheduled)
    judged = (asked > therapy.pump_step_u_per_h) & (age_s <= np.maximum(lasts_s, _COMMAND_S) + STEP_S)
    times_s, asked, given, scheduled = (column[judged] for column in (times_s, asked, given, scheduled))

    starved = _keeps_on(given < (1 - SHORT_SHARE) * np.minimum(asked, scheduled))
    starved_s = float(times_s[starved].max(initial=-math.inf))
    if not _keeps_on(given < (1 - SHORT_SHARE) * asked)[-1:].any():
        return Shortfall(starved_s=starved_s)
    given_u_per_h, asked_u_per_h = float(given[-1]), float(asked[-1])
    what = f"gives only {given_u_per_h:g} U/h" if given_u_per_h else "reports that no insulin is going in"
    message = f"The pump {what}, though it was asked for {asked_u_per_h:g} U/h. Check it and its limits."
    numbers = {"delivered_u_per_h": given_u_per_h, "commanded_u_per_h": asked_u_per_h}
    return Shortfall(Reason("under_delivery", message, numbers), bool(starved[-1]), starved_s)


def _as_bytes(rates: TempBasals, rows: slice) -> list[bytes]:
    return [column[rows].tobytes() for column in vars(rates).values()]


def _newest(
    at_s: Floats, time_s: Floats, rate: Floats, duration_min: Floats
) -> tuple[Floats, Floats, Floats]:
    """At each time, the newest row's age, rate and length in seconds. Its age is infinite without one."""
    row = time_s.searchsorted(at_s, "right")
    return (
        at_s - np.append(-np.inf, time_s)[row],
        np.append(0, rate)[row],
        60 * np.append(0, duration_min)[row],
    )


def _keeps_on(short: NDArray[np.bool_]) -> NDArray[np.bool_]:
    in_a_row = np.convolve(np.append(short, False), np.ones(SHORT_SAMPLES))[: len(short)]
    return in_a_row == SHORT_SAMPLES


def fall_while_high_mg_dl(trace: Trace) -> float | None:
    """How far glucose is under its peak, if it has been high for `HIGH_FOR_S`."""
    times, glucose = trace
    for index in reversed(range(len(times))):
        if glucose[index] <= HIGH_MG_DL:
            break
        if times[-1] - times[index] >= HIGH_FOR_S - sensor.JITTER_S:
            return max(glucose[index:]) - glucose[-1]
    return None


def blockage(trace: Trace, history: History, therapy: Therapy, now_s: float) -> Reason | None:
    """A lasting high that spare insulin has not moved."""
    fall_mg_dl = fall_while_high_mg_dl(trace)
    if fall_mg_dl is None or fall_mg_dl >= SEEN_FALL_MG_DL:
        return None
    start_s, end_s = now_s - SHOWN_AGES_S[0], now_s - SHOWN_AGES_S[1]
    run, second = basal_run(history, therapy, start_s, end_s), therapy.second_of_day(now_s)
    extra_u = float(
        (run.rate_u_per_h - run.scheduled_u_per_h).dot(np.diff(run.edges_s)) / 3600
        + history.boluses.between(start_s, end_s).units.sum()
        - history.meals.between(start_s, end_s).carbs_g.sum() / therapy.carb_ratio_g_per_u.at(second)
    )
    if extra_u * therapy.isf_mg_dl_per_u.at(second) < EXPECTED_FALL_MG_DL:
        return None
    message = (
        f"Glucose stays high after {extra_u:.1f} U more than the schedule and the meals call for. "
        "Check the infusion set for a blockage or a leak, and check ketones."
    )
    return Reason("suspected_blockage", message, {"extra_insulin_u": extra_u})
