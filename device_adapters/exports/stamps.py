"""Dates and times as they are written. Day-first or month-first is settled from a whole column."""

import re
from array import array
from datetime import date
from enum import StrEnum
from functools import lru_cache
from math import isnan, nan

import numpy as np

from controller_core.errors import InvalidInput
from controller_core.local_time import DAY_S
from controller_core.records import Floats
from device_adapters.exports.cells import Unreadable, bare

YEARS = range(2000, 2100)
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25569
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(.{6,40}?)(?:T|,? +(?:at +)?|_)(\d{1,2}[:.]\d\d(?:[:. ].*|[^\d].*)?|\d{6}(?:Z|[+-].*)?)"
)
_TIME = re.compile(
    r"(\d\d?)[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))? *(?:([ap])\.? ?m\.?)? *"
    r"(z|utc|gmt)? *(?:([+-])(\d\d?):?(\d\d)?)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")


class DateOrder(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class AmbiguousDates(InvalidInput):
    """Every date in a file could be read either way."""


class Stamps:
    """One column of times. Add every row's cell, then ask for `wall_s`."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._dates: dict[str, int] = {"": 0}  # each distinct date is worked out once
        self._date, self._second, self._offset = array("q"), array("d"), array("d")
        self.order: DateOrder | None = None

    def add(self, text: str, utc: bool = False) -> None:
        """With `utc`, a time without an offset is in UTC."""
        day, second, offset = _split(text)
        offset = 0.0 if utc and isnan(offset) else offset
        self._date.append(self._dates.setdefault(day, len(self._dates)))
        self._second.append(second)
        self._offset.append(offset)

    @property
    def offset_s(self) -> Floats:
        """Each row's own offset from UTC, or NaN if it is a local time."""
        return np.array(self._offset)

    def wall_s(self, order_if_unclear: DateOrder | None) -> Floats:
        """Seconds from 1970 on the clock that wrote each row, or NaN where the cell is no time."""
        days = np.array([_days(text) for text in self._dates]).T
        day_first, month_first = days[:, np.array(self._date, dtype=np.intp)] * DAY_S + np.array(self._second)
        if np.array_equal(day_first, month_first, equal_nan=True):
            return day_first
        self.order = self._evident_order(day_first, month_first) or order_if_unclear
        if self.order is None:
            example = self._date_at(np.isfinite(day_first) & (day_first != month_first))
            problem = f"dates such as {example!r} could be day-first or month-first"
            raise AmbiguousDates(self._name, f"{problem}; give --date-order day-first or month-first")
        return day_first if self.order is DateOrder.DAY_FIRST else month_first

    def _evident_order(self, day_first: Floats, month_first: Floats) -> DateOrder | None:
        only_day = np.isfinite(day_first) & np.isnan(month_first)
        only_month = np.isfinite(month_first) & np.isnan(day_first)
        if only_day.any() and only_month.any():
            examples = f"{self._date_at(only_day)!r} and {self._date_at(only_month)!r}"
            raise InvalidInput(
                self._name, f"mixes day-first and month-first dates ({examples}); export it again"
            )
        if only_day.any() or only_month.any():
            return DateOrder.DAY_FIRST if only_day.any() else DateOrder.MONTH_FIRST
        by_day, by_month = _midnights_crossed(day_first), _midnights_crossed(month_first)
        if bool(by_day) != bool(by_month):
            return DateOrder.DAY_FIRST if by_day else DateOrder.MONTH_FIRST
        return None

    def _date_at(self, rows: np.ndarray) -> str:
        return list(self._dates)[self._date[int(rows.argmax())]]


def _midnights_crossed(wall_s: Floats) -> int:
    """How often rows run on through midnight. Read in the wrong order, each midnight jumps a month."""
    ordered = np.sort(wall_s[np.isfinite(wall_s)])
    return int(((np.diff(ordered // DAY_S) == 1) & (np.diff(ordered) <= 1800)).sum())


def instant_s(value: object) -> float:
    """Epoch seconds of a time that states its offset, or that is in UTC by its format's rules."""
    day, second, offset = _split(str(value))
    day_first, month_first = _days(day)
    if not day_first + second == month_first + second:
        raise Unreadable("a time", value)
    return day_first * DAY_S + second - (0.0 if np.isnan(offset) else offset)


def _split(text: str) -> tuple[str, float, float]:
    """(the date's text or "", the second of that day, the offset from UTC or NaN)."""
    if len(text) > 80:
        return "", nan, nan
    text = text.strip(" '\"=") if text.isascii() else bare(text)
    if match := _STAMP.fullmatch(text.strip()):
        return match[1], *_time(match[2])
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # a spreadsheet's count of days
        return _of_seconds(round((float(text.replace(",", ".")) - _SPREADSHEET_EPOCH_DAYS) * DAY_S), nan)
    if re.fullmatch(r"\d{9,10}(\.\d+)?|\d{12,13}(\.0+)?", text):  # Unix seconds or milliseconds
        return _of_seconds(float(text) / (1000 if float(text) > 1e10 else 1), 0.0)
    return text, nan, nan


def _of_seconds(seconds: float, offset_s: float) -> tuple[str, float, float]:
    return date.fromordinal(_EPOCH.toordinal() + int(seconds // DAY_S)).isoformat(), seconds % DAY_S, offset_s


@lru_cache(maxsize=4096)
def _time(text: str) -> tuple[float, float]:
    match = _TIME.fullmatch(text.lower())
    if match is None:
        return nan, nan
    hour, minute, second, half, utc, sign, offset_hour, offset_minute = match.groups()
    hours, minutes, seconds = int(hour), int(minute), float((second or "0").replace(",", "."))
    if hours > (12 if half else 23) or minutes > 59 or seconds >= 61 or int(offset_hour or 0) > 14:
        return nan, nan
    if half:
        hours = hours % 12 + (12 if half == "p" else 0)
    offset_s = 0.0 if utc else nan
    if sign:
        offset_s = (int(offset_hour) * 3600 + int(offset_minute or 0) * 60) * (1 if sign == "+" else -1)
    return hours * 3600 + minutes * 60 + seconds, offset_s


@lru_cache(maxsize=4096)
def _days(text: str) -> tuple[float, float]:
    """Days from 1970 if read day-first and if read month-first. They are equal if there is no doubt."""
    lower = _WEEKDAY.sub("", text.lower())
    parts = re.findall(r"\d+", lower)
    months = [_MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", lower) if word[:3] in _MONTHS]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(months) == 1 and len(parts) == 2:
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
        parts = [year if len(year) == 4 else f"20{year}", str(months[0]), day]
    elif len(parts) != 3 or re.search("[a-z]", lower):
        return nan, nan
    if len(parts[0]) == 4:
        return (_day(*parts),) * 2
    first, second, year = parts
    year = f"20{year}" if len(year) == 2 else year
    day_first, month_first = _day(year, second, first), _day(year, first, second)
    if "." in text and not np.isnan(day_first):  # no locale puts the month first between dots
        return day_first, day_first if first == second else nan
    return day_first, month_first


def _day(year: str, month: str, day: str) -> float:
    try:
        return (date(int(year), int(month), int(day)) - _EPOCH).days if int(year) in YEARS else nan
    except (ValueError, OverflowError):
        return nan
