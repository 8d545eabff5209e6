"""Basal insulin as tables give it: rates, small doses, and rates in the wrong unit."""

from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from controller_core import limits
from controller_core.decision import STEP_S
from device_adapters.exports.found import Found

# Where every row repeats the rate, a row says nothing about a long gap after it.
SAMPLED_RATE_HOLDS_MIN = 30.0
# Doses come a few seconds early or late. A longer wait is a step in which nothing was given.
_LATE_DOSE_S = 1.2 * STEP_S
# A dose that another follows sooner than this would make an impossible rate, so the two are joined.
_JOINED_DOSE_S = 60.0
# A closed loop seldom goes far past the highest rate that it otherwise ran.
_FAR_ABOVE = 3.0


class Rate(NamedTuple):
    """A rate of None is unknown. Without `minutes` it holds until the next."""

    time_s: float
    u_per_h: float | None
    minutes: float | None
    line: int


def add_rates(rates: Sequence[Rate], found: Found, holds_min: float) -> None:
    for time_s, u_per_h, minutes, line in rates:
        if u_per_h is not None and minutes is not None:
            found.where = ("line", line)
            found.delivery(time_s, u_per_h, minutes)
    found.rate_changes([(r.time_s, r.u_per_h, r.line) for r in rates if r.minutes is None], holds_min)


def is_sampled(rates: Sequence[Rate]) -> bool:
    """Whether rows mostly repeat the rate of a few minutes before, and do not only mark its changes."""
    pairs = pairwise(rates)
    repeats = sum(a.u_per_h == b.u_per_h and abs(a.time_s - b.time_s) <= 3 * STEP_S for a, b in pairs)
    return repeats > max(len(rates) / 2, 10)


def rates_of_doses(doses: Iterable[tuple[float, float, int]]) -> list[Rate]:
    """From (time, units, line) of the doses of each five-minute step. The rates deliver the same units."""
    kept: list[tuple[float, float, int]] = []
    for (time_s, units), line in sorted({dose[:2]: dose[2] for dose in doses}.items()):
        if kept and time_s - kept[-1][0] < _JOINED_DOSE_S:
            kept[-1] = (kept[-1][0], kept[-1][1] + units, line)
        else:
            kept.append((time_s, units, line))
    rates = []
    for index, (time_s, units, line) in enumerate(kept, 1):
        wait_s = kept[index][0] - time_s if index < len(kept) else STEP_S
        seconds = wait_s if wait_s <= _LATE_DOSE_S else STEP_S
        rates.append(Rate(time_s, round(3600 * units / seconds, 6), seconds / 60, line))
    return rates


def in_units(rates: list[Rate], found: Found, known_slip_above: float | None = None) -> list[Rate]:
    """Rates in thousandths of a unit are whole numbers, so a 10 among them passes for 10 U/h.

    Once a file has a whole rate that no pump gives, each run of whole rates that rises far above its
    fractional ones is unknown. In a format that is known to have this slip, `known_slip_above` is the highest
    real rate, and the large rates of a run that passes it are converted.
    """
    ceiling = known_slip_above or limits.MAX_BASAL_U_PER_H
    fractional = [rate.u_per_h for rate in rates if rate.u_per_h and rate.u_per_h % 1]
    slipped = any(_whole(rate) > ceiling for rate in rates)
    if not (known_slip_above or (slipped and len(rates) > 1)):
        return rates
    far_above = min(_FAR_ABOVE * max(fractional, default=0.0 if slipped else ceiling), ceiling)
    mended: list[Rate] = []
    for _, group in groupby(rates, lambda rate: _whole(rate) > 0):
        run = list(group)
        highest = max(map(_whole, run))
        for rate in run:
            found.where = ("line", rate.line)
            if known_slip_above and fractional and highest > ceiling and _whole(rate) > far_above:
                found.notice("some basal rates are in thousandths of a unit, and are read so: 825 is 0.825")
                rate = rate._replace(u_per_h=_whole(rate) / 1000)
            elif highest > far_above:
                found.skip("the basal rate may be in thousandths, so it is unknown", f"{rate.u_per_h:g}")
                rate = rate._replace(u_per_h=None)
            mended.append(rate)
    return mended


def _whole(rate: Rate) -> float:
    return rate.u_per_h if rate.u_per_h and rate.u_per_h % 1 == 0 else 0.0
