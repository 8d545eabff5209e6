"""The reader that the delimited formats share. A format is mostly a table of its columns' names."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import ClassVar

from controller_core import limits
from device_adapters.exports._choices import flag, listed
from device_adapters.exports._clocks import joined
from device_adapters.exports.cells import MMOL_L_BELOW, Header, glucose_unit, is_blank, key
from device_adapters.exports.formats import _basal, _words
from device_adapters.exports.formats._columns import Column
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.found import FINGER_STICK, LONG_ACTING, NO_AMOUNT, UNKNOWN_BASAL, Found

# For an extended bolus whose file does not say how long it ran. Tandem's closed loop allows two hours.
EXTENDED_MIN = 120.0
NO_RECORD = "an alarm or event, with no glucose, insulin or food"


class Named(TableFormat):
    """Each of `LAYOUTS` maps meanings to patterns for the `key` of a column's name. A header must have every
    column of one layout, except those whose meaning ends in "?". These meanings are read here:

    time, date     the row's time, or its two halves
    glucose, unit  a sensor reading, and its unit where the column's name has none
    label          says of the row's glucose whether it is a finger stick, and of its injection what insulin
    meter, long    a finger stick and a long-acting injection, which are counted and skipped
    carbs, bolus   grams, and units of rapid insulin
    injection      units of any insulin
    basal          U/h, for `minutes` or until the next rate
    basal_dose     the units of one five-minute step
    total_basal, total_bolus, total_insulin: the units of a day, against which the rest is checked

    Any other meaning is evidence for the format, or is read by its subclass.
    """

    LAYOUTS: ClassVar[tuple[Mapping[str, str], ...]] = ()
    # Columns that look like glucose, insulin or food, and only repeat what is read from others.
    REPEATS: ClassVar[str] = ""
    # mg/dL for each unit of glucose where the file does not say. With None, the size of the values tells.
    UNIT: ClassVar[float | None] = None
    EMPTY_ROW: ClassVar[str] = NO_AMOUNT
    rate_holds_min = limits.MAX_DELIVERY_MIN
    glucose = Column("glucose")

    def __init__(self, header: Header, found: Found) -> None:
        self.at = defaultdict[str, int](lambda: -1)
        self._totals: list[str] = []
        # (time, U/h or None for unknown, line) of the rates that hold until the next
        self.rates: list[tuple[float, float | None, int]] = []
        self._timed_rates: list[_basal.Rate] = []
        self.doses: list[tuple[float, float, int]] = []
        self.injections: list[tuple[float, float, int]] = []
        self.unit_unstated = False
        super().__init__(header, found)

    @classmethod
    def columns(cls, header: Header) -> dict[str, int]:
        """Each meaning's column, or nothing if the header is not this format's."""
        for layout in cls.LAYOUTS:
            at = {meaning: header.matching(pattern) for meaning, pattern in layout.items()}
            if all(column >= 0 or meaning.endswith("?") for meaning, column in at.items()):
                return {meaning.rstrip("?"): column for meaning, column in at.items()}
        return {}

    @classmethod
    def _places(cls, header: Header) -> dict[str, int]:
        """The columns that can be found in any header, such as one that only a subclass `matches`."""
        layouts = [
            {meaning.rstrip("?"): header.matching(pattern) for meaning, pattern in layout.items()}
            for layout in cls.LAYOUTS
        ]
        return max(layouts, key=lambda at: sum(column >= 0 for column in at.values()), default={})

    @classmethod
    def matches(cls, header: Header) -> bool:
        return bool(cls.columns(header))

    @classmethod
    def starts_section(cls, header: Header) -> bool:
        """Rows under a header of no known layout must not be read by the one before it."""
        return cls.matches(header) or (len(header.keys) > 1 and header.matching(_words.TIME) >= 0)

    def locate(self, header: Header) -> None:
        """Called again for each section."""
        at = self.columns(header) or (self._places(header) if self.matches(header) else {})
        at = {meaning: column for meaning, column in at.items() if column not in header.chosen.values()}
        self.at = defaultdict(lambda: -1, at | header.chosen)
        self.time = self.at["time"]
        self.unit = header.unit(self.glucose) or self.UNIT
        self.utc = self.time >= 0 and _words.is_utc(header, self.time)
        self._totals = [meaning for meaning in at if meaning.startswith("total_")]
        self.unread = [
            name
            for column, name in enumerate(header.names)
            if key(name) and column not in self.at.values() and not re.fullmatch(self.REPEATS, key(name))
        ]
        if alike := {name: meaning for name in self.unread if (meaning := _words.looks_like(key(name)))}:
            flags = ", ".join(flag(meaning, name) for name, meaning in list(alike.items())[:5])
            self.found.notice(
                f"these columns look like glucose, insulin or food, and are not read: {listed(alike)}. "
                f"To read one as sensor glucose, grams, boluses in U or basal in U/h, add one of: {flags}"
            )

    def when(self, cells: list[str]) -> str | None:
        if self.time < 0:
            self.found.skip("the row's section has no columns that are read")
            return None
        return cells[self.time] if self.at["date"] < 0 else joined(cells[self.at["date"]], cells[self.time])

    def row(self, time_s: float, cells: list[str]) -> None:
        if not self.amounts(time_s, cells):
            self.found.skip_blank(self.EMPTY_ROW)

    def amounts(self, time_s: float, cells: list[str]) -> bool:
        """Adds the row's records, and returns whether it held anything."""
        at, found = self.at, self.found
        label = key(cells[at["label"]])
        held = self.read_glucose(time_s, cells, label) | self.read_basal(time_s, cells, label)
        for meaning, add in (("carbs", found.meal), ("bolus", found.bolus)):
            if cells[at[meaning]] and (amount := self.number(cells[at[meaning]])) is not None:
                add(time_s, amount)
                held = True
        if cells[at["injection"]] and (units := self.number(cells[at["injection"]])):
            self.inject(time_s, units, label + key(cells[at["brand"]]))
            held = True
        for meaning, reason in (("meter", FINGER_STICK), ("long", LONG_ACTING)):
            if cells[at[meaning]].strip("0.,") and not is_blank(cells[at[meaning]]):
                found.skip(reason)
                held = True
        for meaning in self._totals:
            if (units := self.number(cells[at[meaning]])) is not None:
                found.daily_totals.append((time_s, meaning.removeprefix("total_"), units))
                held = True
        return held

    def read_glucose(self, time_s: float, cells: list[str], label: str) -> bool:
        if not (cell := cells[self.glucose]):
            return False
        unit = self.unit or glucose_unit(cells[self.at["unit"]])
        if (glucose := self.glucose_mg_dl(cell, unit or 1.0)) is None:
            return False
        if label and _words.kind_of_glucose(label) == "meter":
            self.found.skip(FINGER_STICK)
        else:
            self.unit_unstated |= unit is None
            self.reading(time_s, glucose, label)
        return True

    def reading(self, time_s: float, glucose_mg_dl: float, label: str) -> None:
        self.found.reading(time_s, glucose_mg_dl)

    def read_basal(self, time_s: float, cells: list[str], label: str) -> bool:
        if self.at["basal"] < 0 and self.at["basal_dose"] < 0:
            return False
        if (units := self.number(cells[self.at["basal_dose"]])) is not None:
            self.doses.append((time_s, units, self.line))
        if self.at["basal"] < 0:
            return units is not None
        rate, minutes = self.number(cells[self.at["basal"]]), self.number(cells[self.at["minutes"]])
        if rate is None and minutes is not None and _words.SUSPENDED.search(label):
            rate = 0.0
        if rate is not None:
            self._add_rate(time_s, rate, minutes, self.line)
        elif minutes is not None or (self.at["minutes"] < 0 and self.blank_rate_is_unknown()):
            self._add_rate(time_s, None, minutes, self.line)
            self.found.skip_blank(UNKNOWN_BASAL)
        else:
            return False
        return True

    def _add_rate(self, time_s: float, u_per_h: float | None, minutes: float | None, line: int) -> None:
        if minutes is None:
            self.rates.append((time_s, u_per_h, line))
        else:
            self._timed_rates.append(_basal.Rate(time_s, u_per_h, minutes, line))

    def _all_rates(self) -> list[_basal.Rate]:
        """In the order of their lines. A format may mend them here."""
        held = [_basal.Rate(time_s, u_per_h, None, line) for time_s, u_per_h, line in self.rates]
        return sorted(held + self._timed_rates, key=lambda rate: rate.line)

    def blank_rate_is_unknown(self) -> bool:
        """Or else a blank says that the rate did not change."""
        return True

    def inject(self, time_s: float, units: float, label: str) -> None:
        if _words.LONG.search(label):
            self.found.skip(LONG_ACTING)
        elif _words.RAPID.search(label):
            self.found.bolus(time_s, units)
        else:
            self.injections.append((time_s, units, self.line))

    def extend(self, time_s: float, units: float | None, minutes: float | None = None) -> None:
        if units and not minutes:
            self.found.notice(
                "extended boluses have no duration here; their later part is spread over 2 hours"
            )
        self.found.extended_bolus(time_s, units, minutes or EXTENDED_MIN)

    def finish(self, newest_first: bool) -> None:
        found = self.found
        found.injections(self.injections)
        rates = _basal.in_units(self._all_rates()[:: -1 if newest_first else 1], found)
        _basal.add_rates(rates + _basal.rates_of_doses(self.doses), found, self.rate_holds_min)
        if self.unit_unstated:
            in_mmol = found.typical_glucose() < MMOL_L_BELOW
            found.scale_readings(limits.MG_DL_PER_MMOL_L if in_mmol else 1.0)
            found.notice(f"glucose has no unit; by its size it is in {'mmol/L' if in_mmol else 'mg/dL'}")
