"""The records of one file, checked as they are added. Every format's reader writes here."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from statistics import median_low
from typing import TypeGuard, TypeVar

import numpy as np

from controller_core import limits
from controller_core.decision import STEP_S
from controller_core.errors import InvalidInput
from controller_core.records import Boluses, Columns, History, Meals, Override, Readings, TempBasals
from controller_core.therapy import Therapy
from device_adapters.exports.account import FileAccount
from device_adapters.exports.cells import ABOVE_RANGE_MG_DL, BELOW_RANGE_MG_DL, Unreadable

C = TypeVar("C", bound=Columns)
KINDS: dict[str, type[Columns]] = {
    "readings": Readings,
    "meals": Meals,
    "boluses": Boluses,
    "deliveries": TempBasals,
    "meter_readings": Readings,
    "low_treatments": Meals,
}
# Few files have these, so they are counted only where there are any.
_RARE = ("meter_readings", "low_treatments")
# Almost six years of one-minute readings.
MAX_RECORDS = 3_000_000
# Tidepool allows five days for one rate; nothing that a pump does lasts longer.
MAX_SPAN_MIN = 5 * 24 * 60.0
FINGER_STICK = "a finger stick or calibration is not a sensor reading"
LONG_ACTING = "a long-acting injection is not a bolus"
NO_AMOUNT = "the amount is blank or zero"
UNKNOWN_BASAL = "blank basal is unknown, not zero"
# A record's kind and its row, which is how records are named where they have no id.
RecordKey = tuple[str, tuple[float, ...] | Override]
Record = RecordKey  # its name in 0.1.0


def sorted_columns(kind: type[C], table: np.ndarray) -> C:
    """Columns from an array with one row for each record, in any order."""
    return kind(*np.ascontiguousarray(table[np.lexsort(table.T[::-1])].T))


@dataclass
class Room:
    """How many more records the files of one call may hold."""

    records: int = field(default_factory=lambda: MAX_RECORDS)


class Found:
    """`where` is the place being read. A `verbatim` file is our own export, with nothing to merge."""

    def __init__(self, name: str, room: Room | None = None) -> None:
        self.account = FileAccount(name)
        self.notices: list[str] = []
        self.where = ("line", 0)
        self._room = room or Room()
        self.verbatim = False
        self.timezone: str | None = None
        self.therapies: list[tuple[float, Therapy]] = []
        self.overrides: list[Override] = []
        self.ids: dict[RecordKey, list[str]] = {}
        self.deleted: list[RecordKey] = []
        # What the file says of its own days: (a time in the day, "basal", "bolus" or "insulin", units).
        self.daily_totals: list[tuple[float, str, float]] = []
        self.refuse_readings: str | None = None
        self.unreadable, self.first_unreadable = 0, ""
        self._last_unreadable = self.where
        self._tables = {kind: array("d") for kind in KINDS}

    def skip(self, reason: str, detail: str = "") -> None:
        if reason not in self.account.skipped:
            self.account.first[reason] = "{} {}".format(*self.where) + (f", {detail}" if detail else "")
        self.account.skipped[reason] += 1

    def skip_unreadable(self, error: Unreadable) -> None:
        self.unreadable += self.where != self._last_unreadable
        self._last_unreadable = self.where
        self.skip(f"not {error.what}", str(error))
        self.first_unreadable = self.first_unreadable or "{} {}: {}".format(*self.where, error)

    def skip_blank(self, reason: str) -> None:
        """For an amount that is missing, unless its row is accounted for as unreadable."""
        if self.where != self._last_unreadable:
            self.skip(reason)

    def notice(self, text: str) -> None:
        if (notice := f"{self.account.name}: {text}") not in self.notices:
            self.notices.append(notice)

    def reading(self, time_s: float, glucose_mg_dl: float | None) -> None:
        if self.refuse_readings and glucose_mg_dl is not None:
            self.skip(self.refuse_readings)
        elif glucose_mg_dl is not None:  # the range is checked at the end, once the unit is known to be right
            self._add("readings", (time_s, glucose_mg_dl))

    def meal(self, time_s: float, carbs_g: float | None, id: str = "") -> None:
        if self._counts(carbs_g) and self._within(carbs_g, limits.MAX_CARBS_G, "a meal", "g"):
            self._add("meals", (time_s, carbs_g), id)

    def low_treatment(self, time_s: float, carbs_g: float | None) -> None:
        if self._counts(carbs_g) and self._within(carbs_g, limits.MAX_CARBS_G, "a meal", "g"):
            self._add("low_treatments", (time_s, carbs_g))

    def finger_stick(self, time_s: float, glucose_mg_dl: float | None) -> None:
        if glucose_mg_dl is None:
            return
        if limits.SENSOR_CODE_MAX_MG_DL < glucose_mg_dl <= limits.MAX_GLUCOSE_MG_DL:
            self._add("meter_readings", (time_s, glucose_mg_dl))
        else:
            self.skip("the finger stick is not possible in mg/dL", f"{glucose_mg_dl:g}")

    def bolus(self, time_s: float, units: float | None, id: str = "") -> None:
        if self._counts(units) and self._within(units, limits.MAX_BOLUS_U, "a bolus", "U"):
            self._add("boluses", (time_s, units), id)

    def extended_bolus(self, time_s: float, units: float | None, duration_min: float) -> None:
        """Equal small boluses, one in the middle of every five minutes."""
        if not units or not self._within(units, limits.MAX_BOLUS_U, "a bolus", "U"):
            return
        if self._within(duration_min, limits.MAX_DELIVERY_MIN, "an extended bolus", "min"):
            pulses = max(round(duration_min * 60 / STEP_S), 1)
            for pulse in range(pulses):
                self.bolus(
                    round(time_s + (pulse + 0.5) * duration_min * 60 / pulses), round(units / pulses, 6)
                )

    def injections(self, doses: Sequence[tuple[float, float, int]]) -> None:
        """(time, units, line) of injections whose insulin is not named.

        A dose counts as long-acting if it stands far above the person's usual one, and is 20 U or recurs.
        """
        usual_u = median_low(units for _, units, _ in doses) if doses else 0.0
        large = np.sort([units for _, units, _ in doses if units >= max(10.0, 2.5 * usual_u)])
        for time_s, units, line in doses:
            self.where = (self.where[0], line)
            alike = large.searchsorted(1.15 * units) - large.searchsorted(0.85 * units)
            if len(large) and units >= large[0] and (units >= 20 or alike >= 3):
                self.skip(f"{LONG_ACTING} (it is not labelled, and was told by its size)", f"{units:g} U")
            else:
                self.bolus(time_s, units)

    def delivery(self, time_s: float, rate_u_per_h: float, duration_min: float, id: str = "") -> None:
        if not self._within(rate_u_per_h, limits.MAX_BASAL_U_PER_H, "a basal rate", "U/h"):
            return
        if self._within(duration_min, MAX_SPAN_MIN, "a basal rate lasting", "min"):
            while duration_min > limits.MAX_DELIVERY_MIN:
                self._add("deliveries", (time_s, rate_u_per_h, limits.MAX_DELIVERY_MIN))
                time_s += 60 * limits.MAX_DELIVERY_MIN
                duration_min -= limits.MAX_DELIVERY_MIN
            self._add("deliveries", (time_s, rate_u_per_h, duration_min), id)

    def rate_changes(self, changes: Sequence[tuple[float, float | None, int]], holds_min: float) -> None:
        """(time, U/h or None for unknown, line), oldest first where times are equal.

        Each rate holds until the next, but for no longer than `holds_min`, and the last for one step.
        """
        ordered = sorted(changes, key=lambda change: (change[0], change[1] is not None))
        run_start_s = None
        for index, (time_s, rate, line) in enumerate(ordered, 1):
            next_s, next_rate, _ = ordered[index] if index < len(ordered) else (time_s + STEP_S, None, 0)
            start_s = time_s if run_start_s is None else run_start_s
            end_s = min(next_s, time_s + 60 * holds_min)
            runs_on = next_rate == rate and end_s == next_s and end_s - start_s < 3600
            run_start_s = start_s if runs_on else None
            if rate is not None and not runs_on and end_s > start_s:
                self.where = (self.where[0], line)
                self.delivery(start_s, rate, (end_s - start_s) / 60)

    def override(self, override: Override, id: str = "") -> None:
        if self._within(
            (override.end_s - override.start_s) / 60, limits.MAX_OVERRIDE_MIN, "an override", "min"
        ):
            self._take_room()
            self.overrides.append(override)
            if id:
                self.ids.setdefault(("overrides", override), []).append(id)

    def therapy(self, start_s: float, therapy: Therapy) -> None:
        self._take_room()
        self.therapies.append((start_s, therapy))

    def history(self) -> History:
        """What was added, sorted. Call it once, at the end of the file."""
        meals, boluses = self._columns(Meals, "meals"), self._columns(Boluses, "boluses")
        readings = self._in_range(self._columns(Readings, "readings"))
        overrides = tuple(sorted(self.overrides, key=lambda override: override.start_s))
        history = History(
            readings, meals, boluses, self._columns(TempBasals, "deliveries"), overrides=overrides
        )
        history = replace(
            history,
            meter_readings=self._columns(Readings, "meter_readings"),
            low_treatments=self._columns(Meals, "low_treatments"),
        )
        self.account.read = counts(history) | {"therapies": len(self.therapies)}
        return history

    def scale_readings(self, factor: float) -> None:
        table = np.array(self._tables["readings"]).reshape(-1, 2)
        numbers = ~np.isin(table[:, 1], (BELOW_RANGE_MG_DL, ABOVE_RANGE_MG_DL))
        table[numbers, 1] = (table[numbers, 1] * factor).round(2)
        self._tables["readings"] = array("d", table.tobytes())

    def typical_glucose(self) -> float:
        """The median of the readings that were numbers, or NaN."""
        glucose = np.array(self._tables["readings"][1::2])
        glucose = glucose[(glucose > 0) & (glucose != BELOW_RANGE_MG_DL) & (glucose != ABOVE_RANGE_MG_DL)]
        return float(np.median(glucose)) if len(glucose) else math.nan

    def _in_range(self, readings: Readings) -> Readings:
        glucose = readings.glucose_mg_dl
        codes = glucose < 0 if self.verbatim else glucose <= limits.SENSOR_CODE_MAX_MG_DL
        impossible = ~(glucose <= limits.MAX_GLUCOSE_MG_DL)
        for bad, reason in (
            (codes, f"{limits.SENSOR_CODE_MAX_MG_DL:g} mg/dL or less is a sensor's error code"),
            (impossible, f"glucose over {limits.MAX_GLUCOSE_MG_DL:g} mg/dL is not possible"),
        ):
            if bad.any():
                self.account.skipped[reason] += int(bad.sum())
                self.account.first[reason] = f"{np.datetime64(int(readings.time_s[bad][0]), 's')}Z"
        return readings[~(codes | impossible)]

    def _columns(self, columns: type[C], kind: str) -> C:
        return sorted_columns(columns, np.array(self._tables.pop(kind)).reshape(-1, len(fields(columns))))

    def _counts(self, amount: float | None) -> TypeGuard[float]:
        """Devices write 0 for nothing. Our own export writes only what was stored."""
        return amount is not None and (amount != 0 or self.verbatim)

    def _within(self, amount: float, most: float, what: str, unit: str) -> bool:
        if not 0 <= amount <= most:
            self.skip(f"{what} outside 0 to {most:g} {unit} is not possible", f"{amount:g} {unit}")
        return 0 <= amount <= most

    def _add(self, kind: str, row: tuple[float, ...], id: str = "") -> None:
        self._take_room()
        self._tables[kind].extend(row)
        if id:
            self.ids.setdefault((kind, row), []).append(id)

    def _take_room(self) -> None:
        self._room.records -= 1
        if self._room.records < 0:
            problem = f"is too long: the limit is {MAX_RECORDS:,} records in all; export shorter periods"
            raise InvalidInput(self.account.name, problem)


def counts(history: History) -> dict[str, int]:
    every = {kind: len(getattr(history, kind)) for kind in (*KINDS, "overrides")}
    return {kind: count for kind, count in every.items() if count or kind not in _RARE}
