"""Insulin and food by the day, checked against the files' own totals and against what a body can take."""

from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller_core.errors import InvalidInput
from controller_core.records import Floats, History, Meals, TempBasals
from device_adapters.exports.account import Day

# Very few people need 250 U in a day, or eat a kilogram of carbohydrate.
UNUSUAL_DAILY_U = 250.0
UNUSUAL_DAILY_CARBS_G = 1000.0
# Twice what the largest pump holds. If most days are over it, a column is in another unit.
IMPOSSIBLE_DAILY_U = 600.0
# A bolus in most five-minute steps is how some pumps log their automatic basal.
UNUSUAL_DAILY_BOLUSES = 200
# Pumps round their totals, and rows give their times to the minute.
TOTALS_AGREE_SHARE, TOTALS_AGREE_U = 0.1, 1.0


def days_of(history: History, timezone: str) -> list[Day]:
    """The local days that have insulin or food."""
    meals, boluses, deliveries = history.meals, history.boluses, history.deliveries
    if len(history.low_treatments):
        meals = Meals.from_rows(meals.rows() + history.low_treatments.rows())
    ends_s = deliveries.time_s + 60 * deliveries.duration_min
    times_s = np.concatenate([meals.time_s, boluses.time_s, deliveries.time_s, ends_s])
    if not len(times_s):
        return []
    zone = ZoneInfo(timezone)
    first, last = (datetime.fromtimestamp(time_s, zone).date() for time_s in (times_s.min(), times_s.max()))
    dates = [first + timedelta(days) for days in range((last - first).days + 2)]
    edges_s = np.array([datetime.combine(date, time(), zone).timestamp() for date in dates])
    sums = (
        _basal_between(edges_s, deliveries, deliveries.rate_u_per_h),
        _basal_between(edges_s, deliveries, np.ones(len(deliveries))),
        np.histogram(boluses.time_s, edges_s, weights=boluses.units)[0],
        np.histogram(meals.time_s, edges_s, weights=meals.carbs_g)[0],
    )
    counts = np.histogram(boluses.time_s, edges_s)[0].tolist()
    rows = zip(dates, np.column_stack(sums).round(3).tolist(), counts, strict=False)
    return [Day._make((str(date), *amounts, count)) for date, amounts, count in rows if any(amounts)]


def _basal_between(edges_s: Floats, deliveries: TempBasals, per_hour: Floats) -> Floats:
    seconds = np.minimum(60 * deliveries.duration_min, np.diff(deliveries.time_s, append=np.inf))
    corners_s = np.column_stack([deliveries.time_s, deliveries.time_s + seconds]).ravel()
    so_far = np.column_stack([np.zeros(len(seconds)), per_hour * seconds / 3600]).ravel().cumsum()
    return np.diff(np.interp(edges_s, corners_s, so_far)) if len(seconds) else np.zeros(len(edges_s) - 1)


def against_a_body(days: list[Day]) -> Iterator[str]:
    """Notices. Raises `InvalidInput` if the usual day is impossible."""
    daily_u = [day.insulin_u for day in days if day.insulin_u]
    if daily_u and np.median(daily_u) > IMPOSSIBLE_DAILY_U:
        problem = (
            f"hold {np.median(daily_u):,.0f} U of insulin a day, and nobody takes {IMPOSSIBLE_DAILY_U:g}"
        )
        raise InvalidInput("files", f"{problem}; check that boluses are in U and basal in U/h")
    for field, most, what in (
        ("insulin_u", UNUSUAL_DAILY_U, "U of insulin; check the units"),
        ("carbs_g", UNUSUAL_DAILY_CARBS_G, "g of carbohydrate; check that no meal is repeated on many rows"),
        ("boluses", UNUSUAL_DAILY_BOLUSES, "boluses; check that they are not automatic basal"),
    ):
        if over := [day for day in days if getattr(day, field) > most]:
            yield f"{len(over):,} of the days (first: {over[0].date}) have over {most:,g} {what}."


def against_totals(days: list[Day], totals: Iterable[tuple[float, str, float]], zone: str) -> Iterator[str]:
    """Notices. A total is (a time in its day, "basal", "bolus" or "insulin", units)."""
    stated: dict[str, dict[str, float]] = {}
    for time_s, kind, units in totals:  # a pump that is read twice in a day states the total so far
        by_date, date = (
            stated.setdefault(kind, {}),
            str(datetime.fromtimestamp(time_s, ZoneInfo(zone)).date()),
        )
        by_date[date] = max(units, by_date.get(date, 0.0))
    for kind, by_date in stated.items():
        read = {day.date: getattr(day, f"{kind}_u") for day in days}
        off = [
            date
            for date, units in sorted(by_date.items())
            if abs(read.get(date, 0.0) - units) > max(TOTALS_AGREE_SHARE * units, TOTALS_AGREE_U)
        ]
        if not off:
            continue
        read_u, stated_u = (sum(units.get(date, 0.0) for date in off) / len(off) for units in (read, by_date))
        notice = (
            f"On {len(off):,} of {len(by_date):,} days (first: {off[0]}) the {kind} that was read differs "
            f"from the files' own daily totals: {read_u:.1f} U a day against {stated_u:.1f} U."
        )
        missing = kind == "basal" and read_u < stated_u / 2
        yield notice + " Basal that is given only as a daily total stays unknown." * missing
