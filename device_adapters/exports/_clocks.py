"""Times that are split over two cells, and what kind of time a column holds."""

import re
from collections import Counter
from collections.abc import Iterable
from math import isfinite

from controller_core.local_time import DAY_S
from device_adapters.exports.cells import bare
from device_adapters.exports.stamps import _days, _split, _time

# The days to which spreadsheets and data frames pin a time that has no date.
_NO_DAY = re.compile(r"^(1899-12-3[01]|1900-01-01|1970-01-01)[T ]")
_SHARE_OF_DAY = re.compile(r"0([.,]\d+)?")


def joined(date: str, clock: str) -> str:
    """The date may have been saved with a midnight of its own, and the clock as a share of the day."""
    clock = _NO_DAY.sub("", bare(clock))
    if _SHARE_OF_DAY.fullmatch(clock):
        minutes, seconds = divmod(round(float(clock.replace(",", ".")) * DAY_S), 60)
        clock = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if clock and not isfinite(_time(clock)[0]):
        return clock  # a whole date and time, or no time at all
    return f"{_split(date)[0]} {clock}"


def shape(cell: str) -> str:
    """ "instant", "date", "clock", "count" (of days or seconds, which any number might be), or ""."""
    text = _NO_DAY.sub("", bare(cell))
    if re.fullmatch(r"[\d.,]*", text) and text.count(".") < 2:
        return "count" if isfinite(_days(_split(text)[0])[0]) else ""
    if ":" in text and isfinite(_time(text)[0]):
        return "clock"
    day, second, _ = _split(text)
    if any(map(isfinite, _days(day))):
        return "instant" if second > 0 else "date"
    return ""


def shape_of_column(cells: Iterable[str]) -> str:
    shapes = Counter(filter(None, map(shape, cells)))
    return "instant" if "instant" in shapes else max(shapes, key=shapes.__getitem__, default="")
