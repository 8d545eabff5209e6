"""Any table with a time and an amount. Its columns are told by their names and by their first rows."""

import re
from array import array
from collections import Counter

import numpy as np

from controller_core import limits
from controller_core.errors import InvalidInput
from device_adapters.exports._choices import flag, listed
from device_adapters.exports._clocks import shape_of_column
from device_adapters.exports.cells import Header, glucose_unit, key
from device_adapters.exports.formats import _basal, _words
from device_adapters.exports.formats._named import Named
from device_adapters.exports.formats._words import BLOOD, GLUCOSE, METER, SENSOR
from device_adapters.exports.found import FINGER_STICK, Found

_OWN = ("glucose_mg_dl", "glucose_mmol_l")
_UNITS = "(mgdl|mmoll?)?"
# Best first. Of two columns that fit the same pattern, the user must choose.
_TIMES = (
    "time",
    "timestamp",
    "datetime",
    "date",
    "datestring",
    _words.TIME,
    ".*(display|local|device|start|begin).*",
    "(?!.*(internal|system)).*(time|date|dttm|dtc).*|ts|t",
)
_OTHER_TIME = f"offset|zone|duration|birth|upload|insert|^end|end(time|date)?$|{METER}"
_SENSORS = (
    "glucosemgdl",
    "glucosemmoll?",
    "glucose",
    "sgv",
    "cgm",
    f"({SENSOR}|sg)s?({GLUCOSE}|gl|bg)?(ose)?(value|reading|level)?s?{_UNITS}",
    f"(?=.*({SENSOR})).*({GLUCOSE}|mgdl|mmol).*",
    f"(gl|glc|glu|gluc|glucose)(value|reading|level)?s?{_UNITS}",
    f"(?!.*({BLOOD}|glucides|glucagon|glycemicindex)).*({GLUCOSE}).*",
    f".*(bloodgl|bloodsugar|blutzucker).*|c?bgl?(value|level|reading)?{_UNITS}",
    "(value|reading|result|level)?s?(mgdl|mmoll?)",
)
# Insulin and food are read only under a name that leaves no doubt about the unit. Plain "insulin" may hold
# basal too, "basal" and "basal_rate" may be the units of a step, and "carb_input" may be in servings.
_OTHERS = {
    "carbs": "((total)?(carbs?|carbohydrates?)(value|intake)?)(g|grams?)?|(cho|carbs?input|meal)(g|grams?)",
    "bolus": "(bolus(insulin|dose|volumedelivered)?|insulin(bolus|fast|rapid)|(fast|rapid)(acting)?insulin)"
    "(i?u|units?)?",
    "basal": r"basal(insulin)?(rate)?(i?u|units?)(per)?(h|hr|hour)",
    "minutes": r"duration(min|mins|minutes)",
    "long": r"(slow|long)(acting)?insulin(i?u|units?)?|insulin(slow|long)",
    "unit": r"(glucose|bg)?units?",
    "label": r"(event|record|reading|measurement|entry|data|glucose|value)?(type|kind)|source|description",
}
# Sensors record at least every 15 minutes. Nobody pricks a finger as often.
_SENSOR_GAP_S = 20 * 60.0


class AnyTable(Named):
    def __init__(self, header: Header, found: Found) -> None:
        # Time and glucose of the rows that may or may not be a sensor's, and their labels.
        self._unsure, self._labels, self._sensor_named = array("d"), Counter[str](), False
        self._blood = False
        super().__init__(header, found)

    @classmethod
    def columns(cls, header: Header) -> dict[str, int]:
        at = cls._places(header)
        known = at | header.chosen
        amounts = any(known[meaning] >= 0 for meaning in ("glucose", "carbs", "bolus", "basal"))
        return at if known["time"] >= 0 and amounts else {}

    @classmethod
    def _places(cls, header: Header) -> dict[str, int]:
        at = {meaning: header.matching(pattern) for meaning, pattern in _OTHERS.items()}
        times, at["date"] = _times(header)
        sensors = _sensors(header, at, times)
        at |= {"time": times[0] if times else -1, "glucose": sensors[0] if sensors else -1}
        at["other_unit"] = next((c for c in sensors if header.unit(c) != header.unit(sensors[0])), -1)
        if header.has("glucose_mg_dl"):
            at["other_unit"] = header.named("glucose_mmol_l")
        at["meter"] = header.matching(f"(?!.*({_words.ABOUT}))(?=.*({METER})).*({GLUCOSE}|bg|value|finger).*")
        if at["label"] >= 0:  # the label then says what these are
            at["insulin"] = header.matching("insulin(i?u|units?)?")
            at["value"] = at["glucose"] if header.matching("value|amount") == at["glucose"] else -1
        return at

    def locate(self, header: Header) -> None:
        super().locate(header)
        times = _times(header)[0]
        for meaning, rivals in (("time", times), ("glucose", _sensors(header, self.at, times))):
            rivals = [column for column in rivals if column != self.at["other_unit"]]
            if len({header.keys[column] for column in rivals}) > 1 and meaning not in header.chosen:
                flags = " or ".join(flag(meaning, header.names[column]) for column in rivals[:5])
                problem = f"has more than one {meaning} column among {listed(header.names)}; add {flags}"
                raise InvalidInput(self.found.account.name, problem)
        if others := [name for name in self.unread if not _words.looks_like(key(name))]:
            self.found.notice(f"these columns are not read: {listed(others)}")
        name = header.names[self.glucose].strip() if self.glucose >= 0 else ""
        self._certain = "glucose" in header.chosen or name in _OWN or bool(re.search(SENSOR, key(name)))
        self._blood |= bool(re.search(BLOOD, key(name))) and not self._certain
        self._other_unit = header.unit(self.at["other_unit"]) or limits.MG_DL_PER_MMOL_L

    def blank_rate_is_unknown(self) -> bool:
        return False

    def read_glucose(self, time_s: float, cells: list[str], label: str) -> bool:
        if label and self._read_by_label(time_s, cells, label):
            return True
        if super().read_glucose(time_s, cells, label):
            return True
        if (glucose := self.glucose_mg_dl(cells[self.at["other_unit"]], self._other_unit)) is not None:
            self.reading(time_s, glucose, label)
        return glucose is not None

    def _read_by_label(self, time_s: float, cells: list[str], label: str) -> bool:
        """Whether the row's amount is something other than glucose."""
        value = cells[self.at["value"]]
        cell = cells[self.at["insulin"]] or value
        if cell and re.search("bolus|^smb$", label) and self.at["bolus"] < 0:
            self.found.bolus(time_s, self.number(cell))
        elif value and re.fullmatch("carbs?|carbohydrates?", label):
            self.found.meal(time_s, self.number(value))
        elif (value and not re.search(GLUCOSE, label) and not _words.kind_of_glucose(label)) or (
            not value and cell.strip("0.,")
        ):
            self.found.skip(f"the amount of a row of the type {label[:20]!r} is not read")
        else:
            return False
        return bool(value) or not cells[self.glucose]

    def reading(self, time_s: float, glucose_mg_dl: float, label: str) -> None:
        kind = _words.kind_of_glucose(label)
        self._sensor_named |= kind == "sensor"
        if kind in ("computed", "meter"):
            self.found.skip("the glucose was computed, not measured" if kind == "computed" else FINGER_STICK)
        elif kind == "sensor" or (self._certain and not label):
            self.found.reading(time_s, glucose_mg_dl)
        else:
            self._unsure.extend((time_s, glucose_mg_dl, self.line))
            self._labels[label[:20] if len(self._labels) < 100 else ""] += 1

    def finish(self, newest_first: bool) -> None:
        unsure, reason = np.array(self._unsure).reshape(-1, 3), None
        doubted = self._blood or len(self._labels) > 1
        if self._sensor_named:
            reason = "other rows are marked as a sensor's, and this one is not"
        elif not self._certain and _like_finger_sticks(unsure[:, 0], doubted):
            reason = "glucose at long intervals, with no sign of a sensor, is taken for finger sticks"
        elif len(self._labels) > 1:
            self.found.notice(f"rows of all these types are read as a sensor's: {listed(self._labels)}")
        for time_s, glucose, line in map(np.ndarray.tolist, unsure):
            self.found.where = ("line", int(line))
            self.found.skip(reason) if reason else self.found.reading(time_s, glucose)
        if _basal.is_sampled(self._all_rates()):
            self.rate_holds_min = _basal.SAMPLED_RATE_HOLDS_MIN
        super().finish(newest_first)


def _like_finger_sticks(time_s: np.ndarray, doubted: bool) -> bool:
    """Without another cause for doubt, it takes many uneven gaps: a sensor's rows may have been thinned."""
    gaps_s = np.diff(np.unique(time_s))
    if not len(gaps_s) or (usual_s := np.median(gaps_s)) <= _SENSOR_GAP_S:
        return doubted and not len(gaps_s)
    return doubted or (len(gaps_s) >= 10 and bool(np.median(np.abs(gaps_s - usual_s)) > 0.05 * usual_s))


def _best(header: Header, patterns: tuple[str, ...], columns: list[int]) -> list[int]:
    fits = ([c for c in columns if re.fullmatch(pattern, header.keys[c])] for pattern in patterns)
    return next(filter(None, fits), [])


def _times(header: Header) -> tuple[list[int], int]:
    """The best columns for the time, and the column of the date if that is apart. UTC is preferred."""
    columns = [column for column, name in enumerate(header.keys) if not re.search(_OTHER_TIME, name)]
    shapes = {column: shape_of_column(header.cells(column)) for column in columns}
    dates = [c for c in columns if re.fullmatch("(local)?(date|day|datum|fecha)(utc|local)?", header.keys[c])]
    dates = [c for c in dates if shapes[c] or not header.sample] or [
        c for c in columns if shapes[c] == "date"
    ]
    whole = [column for column in columns if shapes[column] == "instant"]
    clocks = [column for column in columns if shapes[column] == "clock" and dates]
    counts = [column for column in columns if shapes[column] == "count"]
    if dates and header.has("time") and not whole:  # a clock that was saved as a number
        clocks.append(header.named("time"))
    times = [column for column in whole + clocks if _words.is_utc(header, column)][:1]
    times = times or _best(header, _TIMES, whole + clocks + counts) or whole or clocks
    for named in (counts, [column for column in columns if column not in dates], dates):  # by name alone
        times = times or _best(header, (*_TIMES[:6], ".*(time|epoch|unix).*"), named)
    time = header.chosen.get("time", times[0] if times else -1)
    dates = [column for column in dates if column != time and shapes.get(time) != "instant"]
    same_zone = [c for c in dates if time >= 0 and _words.is_utc(header, c) == _words.is_utc(header, time)]
    return times, next(iter(same_zone + dates), -1)


def _sensors(header: Header, at: dict[str, int], times: list[int]) -> list[int]:
    """The best columns for sensor glucose. A bare "value" might be a pulse, unless the rows say more."""
    others = f"{_words.ABOUT}|{METER}|input|eingabe|entrada|saisie"
    columns = [c for c, name in enumerate(header.keys) if c not in times and not re.search(others, name)]
    said = any(map(glucose_unit, header.cells(at["unit"]))) or any(
        _words.kind_of_glucose(key(cell)) == "sensor" or key(cell) == "glucose"
        for cell in header.cells(at["label"])
    )
    said |= header.holding("display time", "trend arrow", "trend rate") >= 0
    return _best(header, _SENSORS + ("value|amount",) * said, columns)


def advice(header: Header) -> str:
    """The options that would make a table readable, as far as its first rows suggest them."""
    times = _times(header)[0]

    def plausible(column: int) -> bool:
        numbers = [cell for cell in header.cells(column) if re.fullmatch(r"\d{1,3}([.,]\d+)?", cell.strip())]
        values = [float(cell.replace(",", ".")) for cell in numbers]
        smooth = len(values) > 1 and np.median(np.abs(np.diff(values))) < 0.1 * np.median(values)
        return bool(smooth and header.keys[column] and times) and column not in times

    amounts = [(_words.looks_like(name), column) for column, name in enumerate(header.keys)]
    amounts = [pair for pair in amounts if pair[0]]
    amounts = amounts or [("glucose", column) for column in range(len(header.keys)) if plausible(column)]
    flags = " or ".join(flag(str(meaning), header.names[column]) for meaning, column in amounts[:3])
    return ("" if times else "--column time=HEADER and ") + (flags or "--column glucose=HEADER")
