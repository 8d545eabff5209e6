"""Our own CSV: a time, and a column for each amount. `choki export` writes it, and so can anyone."""

import csv
import heapq
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import TextIO, cast, get_args

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import History, Override, OverrideKind
from device_adapters.exports.cells import Header, Unreadable, is_blank, key
from device_adapters.exports.formats._any_table import AnyTable
from device_adapters.exports.formats._columns import Column
from device_adapters.exports.found import NO_AMOUNT, Found, RecordKey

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
# A file has these too, and states the later version, only if it needs them.
_VERSION_2, _COLUMNS_SINCE_2 = "choki-2", ("finger_stick", "low_treatment_g", "need_percent")
MAX_ID_CHARACTERS = 200
# We write no decimals that end in 0, so this is days of minutes as a spreadsheet groups them.
_GROUPED = re.compile(r"[1-9]\d?[.,]\d\d0")
_AMOUNTS = {
    "readings": ("glucose_mg_dl",),
    "meals": ("carbs_g",),
    "boluses": ("bolus_u",),
    "deliveries": ("basal_u_per_h", "duration_min"),
    "meter_readings": ("finger_stick",),
    "low_treatments": ("low_treatment_g",),
}


class Plain(AnyTable):
    """Any table, with the columns that only ours has. A row that states our version is taken as it is."""

    NAME = "plain CSV"
    date, row_unit, mmol = Column("date"), Column("unit"), Column("other_unit")
    carbs, bolus, basal, duration = Column("carbs"), Column("bolus"), Column("basal"), Column("minutes")
    override, target, id, format = Column("override"), Column("target_mg_dl"), Column("id"), Column("format")

    def __init__(self, header: Header, found: Found) -> None:
        found.verbatim = header.has("format")
        super().__init__(header, found)

    @classmethod
    def _places(cls, header: Header) -> dict[str, int]:
        at = super()._places(header)
        ours = (
            "override",
            "target_mg_dl",
            "id",
            "format",
            *(_COLUMNS_SINCE_2 if header.has("format") else ()),
        )
        return at | dict.fromkeys(_COLUMNS_SINCE_2, -1) | {name: header.named(name) for name in ours}

    def row(self, time_s: float, cells: list[str]) -> None:
        at = self.at
        version, id = key(cells[at["format"]]), cells[at["id"]].removeprefix("'")
        if not (ours := version in (key(VERSION), key(_VERSION_2))):
            if version.startswith("choki"):
                problem = (
                    f"is in the format {cells[at['format']][:20]!r}, not {_VERSION_2}; upgrade choki-loop"
                )
                raise InvalidInput(self.found.account.name, problem)
            self.found.verbatim, id = False, ""
        if len(id) > MAX_ID_CHARACTERS:
            raise Unreadable(f"an id of at most {MAX_ID_CHARACTERS} characters", id)
        overrides = cells[at["override"]] and not is_blank(cells[at["override"]])
        minutes = self.number(cells[at["minutes"]])
        if overrides and _GROUPED.fullmatch(cells[at["minutes"]].strip()):
            raise Unreadable("minutes without a thousands separator", cells[at["minutes"]])
        if overrides and is_blank(cells[at["basal"]]):
            cells[at["minutes"]] = ""  # they are the override's, and not those of an unknown rate
        held = self._exactly(time_s, cells, id) if ours else self.amounts(time_s, cells)
        if overrides:
            self.found.override(self._override(time_s, minutes, cells), id)
        elif not held:
            self.found.skip_blank(NO_AMOUNT)

    def _exactly(self, time_s: float, cells: list[str], id: str) -> bool:
        """To the last digit, and with the record's id."""
        at, found = self.at, self.found
        carbs_g, units, rate, minutes = (
            self.number(cells[at[m]]) for m in ("carbs", "bolus", "basal", "minutes")
        )
        stick, low_g = self.number(cells[at["finger_stick"]]), self.number(cells[at["low_treatment_g"]])
        found.finger_stick(time_s, stick)
        found.low_treatment(time_s, low_g)
        found.meal(time_s, carbs_g, id)
        found.bolus(time_s, units, id)
        if rate is not None and minutes is not None:
            found.delivery(time_s, rate, minutes, id)
        held = (rate is not None and minutes is not None) or self.read_basal(time_s, cells, "")
        if self.unit == 1.0 and cells[self.glucose] and not cells[self.glucose].strip("0123456789.e-"):
            found.reading(time_s, self.number(cells[self.glucose]))
            return True
        return self.read_glucose(time_s, cells, "") or held or (carbs_g, units, stick, low_g) != (None,) * 4

    def _override(self, time_s: float, minutes: float | None, cells: list[str]) -> Override:
        kind, target = key(cells[self.override]), self.number(cells[self.target])
        if kind not in get_args(OverrideKind):
            raise Unreadable("exercise, target, suspend or insulin", cells[self.override])
        if minutes is None:
            raise Unreadable("an override's duration", "")
        lowest, highest = limits.TARGET_RANGE_MG_DL
        if (target is not None or (kind == "target" and minutes)) and not lowest <= (target or 0) <= highest:
            raise Unreadable(f"a target from {lowest:g} to {highest:g} mg/dL", cells[self.target])
        percent = self.number(cells[self.at["need_percent"]]) if kind == "insulin" else None
        lowest, highest = limits.INSULIN_PERCENT_RANGE
        if kind == "insulin" and not lowest <= (percent or 0) <= highest:
            raise Unreadable(f"a need from {lowest:g} to {highest:g}%", cells[self.at["need_percent"]])
        if kind == "suspend" and minutes > limits.MAX_SUSPENSION_MIN:
            raise Unreadable("a suspension of at most a day", f"{minutes:g} min")
        return Override(cast(OverrideKind, kind), time_s, round(time_s + 60 * minutes, 6), target, percent)


def write_csv(history: History, file: TextIO, ids: Mapping[RecordKey, list[str]] | None = None) -> None:
    """A record in each row, oldest first, in UTC. An id starts with ' to stay text in a spreadsheet."""
    waiting = {record: iter(names) for record, names in (ids or {}).items()}

    def rows(kind: str) -> Iterator[tuple[float, RecordKey, dict[str, object]]]:
        for row in getattr(history, kind).rows():
            yield row[0], (kind, row), dict(zip(_AMOUNTS[kind], map(_shortest, row[1:]), strict=True))

    def overrides() -> Iterable[tuple[float, RecordKey, dict[str, object]]]:
        for override in history.overrides:
            minutes, target = (override.end_s - override.start_s) / 60, override.target_mg_dl
            cells = {"duration_min": _shortest(minutes), "target_mg_dl": target and _shortest(target)}
            if override.insulin_percent:
                cells["need_percent"] = _shortest(override.insulin_percent)
            yield override.start_s, ("overrides", override), {"override": override.kind, **cells}

    is_2 = (
        len(history.meter_readings)
        or len(history.low_treatments)
        or any(one.insulin_percent for one in history.overrides)
    )
    version, columns = (_VERSION_2, COLUMNS + _COLUMNS_SINCE_2) if is_2 else (VERSION, COLUMNS)
    writer = csv.DictWriter(file, columns, lineterminator="\n")
    writer.writeheader()
    for time_s, record, cells in heapq.merge(*map(rows, _AMOUNTS), overrides(), key=lambda row: row[0]):
        id = next(waiting[record], "") if record in waiting else ""
        time = datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")
        writer.writerow({"time": time, **cells, "id": id and f"'{id}", "format": version})


def _shortest(amount: float) -> str:
    return repr(float(amount)).removesuffix(".0")
