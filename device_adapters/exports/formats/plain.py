"""Our own CSV: a time, and a column for each amount. `choki export` writes it, and so can anyone."""

import csv
import heapq
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import TextIO, cast, get_args

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import History, Override, OverrideKind
from device_adapters.exports.cells import (
    MMOL_L_BELOW,
    Header,
    Unreadable,
    glucose_unit,
    is_blank,
    key,
)
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.found import NO_AMOUNT, UNKNOWN_BASAL, Record

VERSION = "choki-1"
COLUMNS = (
    "time",
    "glucose_mg_dl",
    "carbs_g",
    "bolus_u",
    "basal_u_per_h",
    "duration_min",
    "override",
    "target_mg_dl",
    "id",
    "format",
)
MAX_ID_CHARACTERS = 200
_AMOUNTS = {
    "readings": ("glucose_mg_dl",),
    "meals": ("carbs_g",),
    "boluses": ("bolus_u",),
    "deliveries": ("basal_u_per_h", "duration_min"),
}
_TIME = ("time", "timestamp", "datetime", "date")
_GLUCOSE = ("glucose_mg_dl", "glucose_mmol_l", "glucose_mmol", "glucose", "sgv", "cgm")


class Plain(TableFormat):
    NAME = "plain CSV"

    @staticmethod
    def matches(header: Header) -> bool:
        return header.named(*_TIME) >= 0 and header.named(*_GLUCOSE, *COLUMNS[2:5]) >= 0

    def locate(self, header: Header) -> None:
        self.time, self.glucose = header.named(*_TIME), header.named(*_GLUCOSE)
        self.date = header.named("date") if header.has("date", "time") else -1
        self.unit, self.row_unit = header.unit(self.glucose), header.named("unit", "units")
        self.mmol = header.named("glucose_mmol_l") if header.has("glucose_mg_dl") else -1
        self.carbs, self.bolus = header.named("carbs_g", "carbs"), header.named("bolus_u", "bolus")
        self.basal, self.duration, self.override, self.target, self.id, self.format = map(
            header.named, COLUMNS[4:]
        )
        self.rates: list[tuple[float, float | None, int]] = []
        self.unit_unstated = False
        self.found.verbatim = self.format >= 0
        read = {*(value for value in vars(self).values() if type(value) is int)}
        if unread := [name for column, name in enumerate(header.keys) if name and column not in read]:
            self.found.notice(f"these columns are not read: {', '.join(unread)[:200]}")

    def when(self, cells: list[str]) -> str:
        return cells[self.time] if self.date < 0 else f"{cells[self.date]} {cells[self.time]}"

    def row(self, time_s: float, cells: list[str]) -> None:
        version, id = key(cells[self.format]), cells[self.id].removeprefix("'")
        if version != key(VERSION):
            if version.startswith("choki"):
                problem = f"is in the format {cells[self.format][:20]!r}, not {VERSION}; upgrade choki-loop"
                raise InvalidInput(self.found.account.name, problem)
            self.found.verbatim, id = False, ""
        if len(id) > MAX_ID_CHARACTERS:
            raise Unreadable(f"an id of at most {MAX_ID_CHARACTERS} characters", id)
        unit = self.unit or glucose_unit(cells[self.row_unit])
        glucose = self.glucose_mg_dl(cells[self.glucose], unit or 1.0)
        self.unit_unstated |= glucose is not None and unit is None
        if glucose is None:
            glucose = self.glucose_mg_dl(cells[self.mmol], limits.MG_DL_PER_MMOL_L)
        elif self.found.verbatim and unit == 1.0 and cells[self.glucose].strip("0123456789.e-") == "":
            glucose = self.number(cells[self.glucose])  # to the last digit
        carbs_g, units = self.number(cells[self.carbs]), self.number(cells[self.bolus])
        rate, minutes = self.number(cells[self.basal]), self.number(cells[self.duration])
        self.found.reading(time_s, glucose)
        self.found.meal(time_s, carbs_g, id)
        self.found.bolus(time_s, units, id)
        if rate is not None and minutes is not None:
            self.found.delivery(time_s, rate, minutes, id)
        elif rate is not None:
            self.rates.append((time_s, rate, self.line))
        if cells[self.override] and not is_blank(cells[self.override]):
            self.found.override(self._override(time_s, minutes, cells), id)
        elif rate is None and minutes is not None:
            self.found.skip_blank(UNKNOWN_BASAL)
        elif (rate, glucose, carbs_g, units) == (None,) * 4:
            self.found.skip_blank(NO_AMOUNT)

    def _override(self, time_s: float, minutes: float | None, cells: list[str]) -> Override:
        kind, target = key(cells[self.override]), self.number(cells[self.target])
        if kind not in get_args(OverrideKind):
            raise Unreadable("exercise, target or suspend", cells[self.override])
        if minutes is None:
            raise Unreadable("an override's duration", cells[self.duration])
        lowest, highest = limits.TARGET_RANGE_MG_DL
        if (target is not None or (kind == "target" and minutes)) and not lowest <= (target or 0) <= highest:
            raise Unreadable(f"a target from {lowest:g} to {highest:g} mg/dL", cells[self.target])
        return Override(cast(OverrideKind, kind), time_s, round(time_s + 60 * minutes, 6), target)

    def finish(self, newest_first: bool) -> None:
        self.found.rate_changes(self.rates[:: -1 if newest_first else 1], limits.MAX_DELIVERY_MIN)
        if self.unit_unstated:
            in_mmol = self.found.typical_glucose() < MMOL_L_BELOW
            self.found.scale_readings(limits.MG_DL_PER_MMOL_L if in_mmol else 1.0)
            self.found.notice(f"glucose has no unit; by its size it is in {'mmol/L' if in_mmol else 'mg/dL'}")


def write_csv(history: History, file: TextIO, ids: Mapping[Record, list[str]] | None = None) -> None:
    """A record in each row, oldest first, in UTC. An id starts with ' to stay text in a spreadsheet."""
    waiting = {record: iter(names) for record, names in (ids or {}).items()}

    def rows(kind: str) -> Iterator[tuple[float, Record, dict[str, object]]]:
        for row in getattr(history, kind).rows():
            yield row[0], (kind, row), dict(zip(_AMOUNTS[kind], map(_shortest, row[1:]), strict=True))

    def overrides() -> Iterable[tuple[float, Record, dict[str, object]]]:
        for override in history.overrides:
            minutes, target = (override.end_s - override.start_s) / 60, override.target_mg_dl
            cells = {"duration_min": _shortest(minutes), "target_mg_dl": target and _shortest(target)}
            yield override.start_s, ("overrides", override), {"override": override.kind, **cells}

    writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for time_s, record, cells in heapq.merge(*map(rows, _AMOUNTS), overrides(), key=lambda row: row[0]):
        id = next(waiting[record], "") if record in waiting else ""
        time = datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")
        writer.writerow({"time": time, **cells, "id": id and f"'{id}", "format": VERSION})


def _shortest(amount: float) -> str:
    return repr(float(amount)).removesuffix(".0")
