"""Medtronic CareLink's CSV: sections for the pump, its daily totals and the sensor, each with a header."""

import re

from controller_core import limits
from device_adapters.exports.cells import Header, Unreadable, bare, is_blank, key
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.found import FINGER_STICK

_MARKER = re.compile(r"(insulin|meal)\s*:\s*([\d.,]+)\s*(\w*)", re.IGNORECASE)


class CareLink(TableFormat):
    NAME = "Medtronic CareLink"

    def locate(self, header: Header) -> None:
        self._locate_section(header)
        self.injections: list[tuple[float, float, int]] = []
        # (time, line, what changes, its value) for everything that bears on the basal rate
        self.basal_events: list[tuple[float, int, str, float]] = []
        self.automatic_days = False

    @staticmethod
    def matches(header: Header) -> bool:
        measures = header.holding("Sensor Glucose", "Bolus Volume Delivered") >= 0
        return measures and header.has("Date", "Time") and header.holding("Index", "ISIG", "Bolus Type") >= 0

    def _locate_section(self, header: Header) -> None:
        self.date, self.time = header.named("Date"), header.named("Time")
        self.glucose = header.holding("Sensor Glucose")
        self.unit = header.unit(self.glucose) or 1.0
        self.finger_sticks = header.holding("BG Reading"), header.holding("Sensor Calibration BG")
        self.rate, self.suspend = header.holding("Basal Rate"), header.named("Suspend")
        self.temp = [header.holding(f"Temp Basal {part}") for part in ("Type", "Amount", "Duration")]
        self.bolus = [
            header.holding(f"Bolus {p}") for p in ("Type", "Volume Delivered", "Duration", "Source")
        ]
        self.carbs, self.exchanges = header.holding("Carb Input (g"), header.holding("Carb Input (exch")
        self.marker, self.exception = header.named("Event Marker"), header.named("Sensor Exception")

    def when(self, cells: list[str]) -> str | None:
        date = cells[self.date] if self.date < len(cells) else ""
        if not date[-1:].isdigit() and self.matches(header := Header(cells)):
            self._locate_section(header)
            return None
        if any(cell.lstrip("'= ").startswith("----") for cell in cells[:5]) or cells[0] == "#NAME?":
            return None  # the line above a section, which a spreadsheet takes for a formula
        return f"{date} {cells[self.time]}"

    def row(self, time_s: float, cells: list[str]) -> None:
        glucose = self.glucose_mg_dl(cells[self.glucose], self.unit)
        exception = key(cells[self.exception])
        if glucose is None and exception.startswith(("sgbelow", "sgabove")):
            glucose = self.glucose_mg_dl("Low" if "below" in exception else "High", self.unit)
        self.found.reading(time_s, glucose)
        used = [self._bolus(time_s, cells), self._basal(time_s, cells), self._food_or_marker(time_s, cells)]
        if glucose is None and not any(used):
            finger_stick = any(not is_blank(cells[column]) for column in self.finger_sticks)
            self.found.skip(
                FINGER_STICK if finger_stick else "an alarm or event, with no glucose, insulin or food"
            )

    def _bolus(self, time_s: float, cells: list[str]) -> bool:
        """A bolus has a row when it is asked for and one when it ends. The second says what was delivered."""
        kind, delivered, duration, source = (cells[column] for column in self.bolus)
        if not (units := self.number(delivered)):
            return False
        if key(source) == "closedloopautoinsulin":
            self.found.skip("a day's total of automatic insulin is not a bolus")
            self.found.notice(
                "the pump's automatic basal is given only as daily totals, so basal is left unknown"
            )
            self.automatic_days = True
        elif "square" in key(kind) and (minutes := _minutes(duration)):
            self.found.extended_bolus(time_s - 60 * minutes, units, minutes)
        else:
            self.found.bolus(time_s, units)
        return True

    def _basal(self, time_s: float, cells: list[str]) -> bool:
        before = len(self.basal_events)
        if (rate := self.number(cells[self.rate])) is not None:
            self.basal_events.append((time_s, self.line, "rate", rate))
        if suspend := key(cells[self.suspend]):
            self.basal_events.append(
                (time_s, self.line, "suspended", suspend not in ("normalpumping", "resume"))
            )
        kind, amount, duration = (cells[column] for column in self.temp)
        if key(kind).startswith("percent") and (percent := self.number(amount)) is not None:
            # A temp given as a rate is also logged as the basal rate. One in percent is not.
            self.basal_events.append((time_s, self.line, "share", percent / 100))
            self.basal_events.append((time_s, self.line, "share_until_s", time_s + 60 * _minutes(duration)))
            self.basal_events.append((time_s + 60 * _minutes(duration), self.line, "nothing", 0.0))
        return len(self.basal_events) > before

    def _food_or_marker(self, time_s: float, cells: list[str]) -> bool:
        carbs_g, marker = self.number(cells[self.carbs]), _MARKER.search(cells[self.marker])
        self.found.meal(time_s, carbs_g)
        in_exchanges = self.number(cells[self.exchanges]) or (marker and marker[3].lower().startswith("exch"))
        if in_exchanges:
            self.found.skip("the food is in exchanges, whose size the file does not give")
        elif marker and marker[1].lower() == "meal":
            self.found.meal(time_s, self.number(marker[2]))
        elif marker:
            self.injections.append((time_s, self.number(marker[2]) or 0.0, self.line))
        return bool(carbs_g or marker or in_exchanges)

    def finish(self, newest_first: bool) -> None:
        self.found.injections(self.injections)
        if self.automatic_days:
            return
        state: dict[str, float] = {"suspended": False, "share": 1.0, "share_until_s": 0.0}
        changes = []
        order = -1 if newest_first else 1
        for time_s, line, name, value in sorted(self.basal_events, key=lambda e: (e[0], order * e[1])):
            state[name] = value
            share = state["share"] if time_s < state["share_until_s"] else 1.0
            rate = round(state["rate"] * share, 4) if "rate" in state else None
            changes.append((time_s, 0.0 if state["suspended"] else rate, line))
        self.found.rate_changes(changes, limits.MAX_DELIVERY_MIN)


def _minutes(text: str) -> float:
    if is_blank(text):
        return 0.0
    match = re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", bare(text))
    if match is None:
        raise Unreadable("a duration", text)
    return int(match[1]) * 60 + int(match[2]) + int(match[3] or 0) / 60
