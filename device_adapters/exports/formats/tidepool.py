"""Tidepool's JSON: as its API gives it, as its export flattens it, and as a data frame writes it."""

from collections import defaultdict

from controller_core.errors import InvalidInput
from device_adapters.exports.cells import Unreadable, glucose_mg_dl, glucose_unit, key
from device_adapters.exports.daylight import known_zone
from device_adapters.exports.formats.flattened import Document, amount, nested
from device_adapters.exports.formats.tidepool_settings import therapy_of
from device_adapters.exports.found import (
    FINGER_STICK,
    LONG_ACTING,
    MAX_SPAN_MIN,
    NO_AMOUNT,
    UNKNOWN_BASAL,
    Found,
)
from device_adapters.exports.stamps import instant_s

NAME = "Tidepool"
_TYPES = (
    *("cbg", "smbg", "basal", "bolus", "wizard", "food", "insulin", "pumpsettings", "cgmsettings", "upload"),
    *("deviceevent", "physicalactivity", "bloodketone", "dosingdecision", "reportedstate", "pumpstatus"),
)
# What an Omnipod stores when no carbohydrate was entered.
_NO_CARBS = 65535
# Settings are held until the end of the file. Loop uploads them several times a day.
_MAX_SETTINGS = 50_000


def matches(document: Document) -> bool:
    timed = "time" in document and "eventType" not in document
    return (timed and _kind(document) in _TYPES) or "exportError" in document


def _kind(document: Document) -> str:
    return key(str(document.get("type"))[:40].partition(".")[0])


class Tidepool:
    def __init__(self, found: Found, timezone: str | None) -> None:
        self._found, self._timezone = found, timezone
        self._injections: list[tuple[float, float, int]] = []
        # (time, U/h or U, duration, whether it is a basal rate, document)
        self._lasting: list[tuple[float, float, float, bool, int]] = []
        self._settings: dict[float, list[Document]] = defaultdict(list)
        self._settings_at: dict[float, int] = {}
        self._settings_room = _MAX_SETTINGS

    def add(self, document: Document) -> None:
        found = self._found
        if "exportError" in document:
            raise InvalidInput(found.account.name, "was cut short by Tidepool; export a shorter period")
        kind, time_s = _kind(document), round(instant_s(document["time"]), 3)
        if kind == "cbg":
            unit = glucose_unit(str(document.get("units")))
            if (glucose := glucose_mg_dl(str(document.get("value")), unit or 1.0)) is None:
                found.skip("the reading is blank")
            elif unit is None:
                raise Unreadable("mg/dL or mmol/L", document.get("units"))
            found.reading(time_s, glucose)
        elif kind == "basal":
            self._basal(time_s, document)
        elif kind == "bolus":
            self._bolus(time_s, document)
        elif kind in ("wizard", "food"):
            self._food(time_s, document)
        elif kind == "insulin":
            self._injection(time_s, document)
        elif kind == "pumpsettings":
            self._hold_settings(time_s, document)
        elif kind == "smbg" or document.get("subType") == "calibration":
            found.skip(FINGER_STICK)
        else:
            found.timezone = found.timezone or (
                known_zone(str(document.get("timezone"))) if kind == "upload" else None
            )
            found.skip("an event or a setting, with no glucose, insulin or food", kind)

    def _basal(self, time_s: float, document: Document) -> None:
        rate = 0.0 if document.get("deliveryType") == "suspend" else amount(document, "rate")
        duration = amount(document, "duration")
        if document.get("deliveryType") == "injected":
            self._found.skip(LONG_ACTING)
        elif rate is None or duration is None:
            self._found.skip(UNKNOWN_BASAL)
        else:
            self._lasting.append((time_s, rate, duration, True, self._found.where[1]))

    def _bolus(self, time_s: float, document: Document) -> None:
        """`normal` and `extended` are what was delivered, even if the bolus was interrupted."""
        normal_u, extended_u = amount(document, "normal"), amount(document, "extended")
        self._found.bolus(time_s, normal_u)
        if extended_u:
            self._lasting.append(
                (time_s, extended_u, amount(document, "duration") or 0.0, False, self._found.where[1])
            )
        elif not normal_u:
            self._found.skip(NO_AMOUNT)

    def _food(self, time_s: float, document: Document) -> None:
        carbs_g = amount(document, "carbInput") or amount(document, "nutrition", "carbohydrate", "net")
        if carbs_g is None and amount(document, "payload", "carb_grams") != _NO_CARBS:
            carbs_g = amount(document, "payload", "carb_grams")
        if isinstance(bolus := nested(document, "bolus"), dict):
            self._bolus(round(instant_s(bolus.get("time", document["time"])), 3), bolus)
        if carbs_g and document.get("carbUnits") == "exchanges":
            self._found.skip("the food is in exchanges, whose size the file does not give")
        elif carbs_g:
            self._found.meal(time_s, carbs_g)
        else:
            self._found.skip("a bolus calculation or a food, with no carbohydrate")

    def _injection(self, time_s: float, document: Document) -> None:
        units = amount(document, "dose", "total")
        acting = nested(document, "formulation", "simple", "actingType")
        if acting in ("long", "intermediate"):
            self._found.skip(LONG_ACTING)
        elif not units:
            self._found.skip(NO_AMOUNT)
        elif acting in ("rapid", "short"):
            self._found.bolus(time_s, units)
        else:
            self._injections.append((time_s, units, self._found.where[1]))

    def _hold_settings(self, time_s: float, document: Document) -> None:
        self._settings_room -= 1
        if self._settings_room < 0:
            return self._found.skip(f"only {_MAX_SETTINGS:,} documents of pump settings are read")
        self._settings_at.setdefault(time_s, self._found.where[1])
        return self._settings[time_s].append(document)

    def finish(self) -> None:
        found = self._found
        found.injections(self._injections)
        # The API gives milliseconds and the export minutes. As milliseconds, five days' minutes are 7 s.
        per_minute = 60_000 if any(entry[2] > MAX_SPAN_MIN for entry in self._lasting) else 1
        for time_s, insulin, duration, is_basal, place in self._lasting:
            found.where = ("document", place)
            (found.delivery if is_basal else found.extended_bolus)(time_s, insulin, duration / per_minute)
        for time_s, parts in self._settings.items():
            found.where = ("document", self._settings_at[time_s])
            try:
                found.therapy(time_s, therapy_of(parts, self._timezone or found.timezone))
            except (InvalidInput, Unreadable) as error:
                found.skip("the pump's settings cannot be used", str(error))
