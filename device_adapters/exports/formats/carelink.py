"""Medtronic CareLink's CSV: sections for the pump, its daily totals and the sensor, each with a header."""

import re

from controller_core import limits
from controller_core.decision import STEP_S
from device_adapters.exports.cells import Header, Unreadable, bare, is_blank, key
from device_adapters.exports.formats._basal import rates_of_doses
from device_adapters.exports.formats._carelink_basal import rate_changes, rates_are_automatic, with_ends
from device_adapters.exports.formats._columns import Column, Columns
from device_adapters.exports.formats._named import NO_RECORD, Named
from device_adapters.exports.found import Found

_MARKER = re.compile(r"(insulin|meal)\s*:\s*([\d.,]+)\s*(\w*)", re.IGNORECASE)
_AUTOMATIC = re.compile("auto(matic|mated)?(basal|insulin)|microbolus")
_PROFILE_RATE = re.compile(r"\bRATE=(\d+(?:[.,]\d+)?)")
_LARGEST_DOSE_U = limits.MAX_BASAL_U_PER_H * STEP_S / 3600


class CareLink(Named):
    NAME = "Medtronic CareLink"
    UNIT = 1.0
    EMPTY_ROW = NO_RECORD
    REPEATS = "bwz.*|presetbolus|(sensor)?calibrationbg.*"
    LAYOUTS = (
        {"date": "date", "time": "time", "own": "index|isig.*|bolustype"}
        | {"measure": "sensorglucose.*|bolusvolumedelivered.*", "glucose?": "sensorglucose.*"}
        | {"meter?": "bgreading.*", "calibration?": "sensorcalibrationbg.*", "exception?": "sensorexception"}
        | {"schedule?": "basalrate.*", "suspend?": "suspend", "temp_type?": "tempbasaltype"}
        | {"temp?": "tempbasalamount.*", "temp_length?": "tempbasalduration.*", "kind?": "bolustype"}
        | {"selected?": "bolusvolumeselected.*", "delivered?": "bolusvolumedelivered.*"}
        | {"lasted?": "bolusduration.*", "programmed?": "programmedbolusduration.*", "source?": "bolussource"}
        | {"carbs?": ".*carbinputg.*", "exchanges?": ".*carbinputexch.*", "marker?": "eventmarker"}
        | {"raw_type?": "rawtype", "raw?": "rawvalues", "total_insulin?": "dailyinsulintotal.*"},
    )
    date, rate, suspend = Column("date"), Column("schedule"), Column("suspend")
    carbs, exchanges = Column("carbs"), Column("exchanges")
    marker, exception = Column("marker"), Column("exception")
    finger_sticks = Columns(tuple, "meter", "calibration")
    temp = Columns(list, "temp_type", "temp", "temp_length")
    bolus = Columns(list, "kind", "delivered", "lasted", "source")

    def __init__(self, header: Header, found: Found) -> None:
        # (time, line, what changes, its value) for everything that bears on the basal rate
        self.basal_events: list[tuple[float, int, str, float]] = []
        self.automatic_days = False
        super().__init__(header, found)

    def when(self, cells: list[str]) -> str | None:
        if "Date" in cells and self.matches(header := Header(cells)):  # `rows` was given no `on_section`
            self.locate(header)
            return None
        if any(cell.lstrip("'= ").startswith("----") for cell in cells[:5]) or cells[0] == "#NAME?":
            return None  # the line above a section, which a spreadsheet takes for a formula
        return super().when(cells)

    def amounts(self, time_s: float, cells: list[str]) -> bool:
        at, exception = self.at, key(cells[self.exception])
        if exception.startswith(("sgbelow", "sgabove")) and is_blank(cells[self.glucose]):
            self.found.reading(time_s, self.glucose_mg_dl("Low" if "below" in exception else "High", 1.0))
            return True
        if at["meter"] >= 0 and is_blank(cells[at["meter"]]):
            cells[at["meter"]] = cells[at["calibration"]]
        held = self._bolus(time_s, cells), self._basal(time_s, cells), self._food_or_marker(time_s, cells)
        return super().amounts(time_s, cells) or any(held)

    def _bolus(self, time_s: float, cells: list[str]) -> bool:
        """A bolus has a row when it is asked for and one when it ends. The second says what was delivered.

        The Paradigm pumps have one row, at the start, with the duration that was asked for.
        """
        at = self.at
        if not (units := self.number(cells[at["delivered"]])):
            return False
        kind, source = key(cells[at["kind"]]), key(cells[at["source"]])
        at_midnight = not re.search("[1-9]", re.sub("^12(?=.*[aA])", "", bare(cells[self.time])))
        if "autoinsulin" in source and (at_midnight or units > _LARGEST_DOSE_U):
            self.found.skip("a day's total of automatic insulin is not a bolus")
            self.found.daily_totals.append((time_s, "basal", units))
            self.automatic_days = True
        elif _AUTOMATIC.search(source + kind):
            self.doses.append((time_s, units, self.line))
        elif "square" not in kind:
            self.found.bolus(time_s, units)
        elif minutes := _minutes(cells[at["programmed"]]):
            selected = self.number(cells[at["selected"]]) or units
            self.extend(time_s, units, minutes * min(units / selected, 1.0))
        elif minutes := _minutes(cells[at["lasted"]]):
            self.extend(time_s - 60 * minutes, units, minutes)
        else:
            self.found.notice("a square bolus has no duration, and is read as given at once")
            self.found.bolus(time_s, units)
        return True

    def _basal(self, time_s: float, cells: list[str]) -> bool:
        at, events, before = self.at, self.basal_events, len(self.basal_events)
        started = key(cells[at["raw_type"]]) == "basalprofilestart" and _PROFILE_RATE.search(cells[at["raw"]])
        if (rate := self.number(started[1] if started else cells[self.rate])) is not None:
            events.append((time_s, self.line, "rate", rate))
        if not is_blank(cells[self.suspend]):
            running = key(cells[self.suspend]).startswith(("normalpumping", "resume"))
            events.append((time_s, self.line, "suspended", not running))
        percent = key(cells[at["temp_type"]]).startswith("percent")
        # Where the export has a column for the basal rate, a temp given as a rate is logged there too.
        if (percent or self.rate < 0) and (amount := self.number(cells[at["temp"]])) is not None:
            until_s = time_s + 60 * _minutes(cells[at["temp_length"]])
            what, value = ("share", amount / 100) if percent else ("temp", amount)
            events.append((time_s, self.line, what, value))
            events.append((time_s, self.line, "share_until_s", until_s))
            events.append((until_s, self.line, "nothing", 0.0))
        return len(events) > before

    def _food_or_marker(self, time_s: float, cells: list[str]) -> bool:
        marker = _MARKER.search(cells[self.marker])
        exchanges = self.number(cells[self.exchanges]) or (marker and marker[3].lower().startswith("exch"))
        if exchanges:
            self.found.skip("the food is in exchanges, whose size the file does not give")
        elif marker and marker[1].lower() == "meal":
            self.found.meal(time_s, self.number(marker[2]))
        elif marker:
            self.injections.append((time_s, self.number(marker[2]) or 0.0, self.line))
        return bool(marker or exchanges)

    def finish(self, newest_first: bool) -> None:
        doses, self.doses = rates_of_doses(self.doses), []
        events = with_ends(self.basal_events)
        super().finish(newest_first)
        if doses:
            self.found.notice("the pump's automatic doses are read as basal, in place of its schedule")
        elif self.automatic_days and not rates_are_automatic(events):
            notice = "the pump's automatic basal is given only as daily totals, so basal is left unknown"
            return self.found.notice(notice)
        elif events and not any(event.what == "rate" for event in events):
            self.found.notice("the pump's scheduled rates are not in the file, so most basal is left unknown")
        changes = rate_changes(events[:: -1 if newest_first else 1], doses)
        last_at_each_time = {change[0]: change for change in changes}
        return self.found.rate_changes(list(last_at_each_time.values()), limits.MAX_DELIVERY_MIN)


def _minutes(text: str) -> float:
    if is_blank(text):
        return 0.0
    match = re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", bare(text))
    if match is None:
        raise Unreadable("a duration", text)
    return int(match[1]) * 60 + int(match[2]) + int(match[3] or 0) / 60
