"""Tidepool's JSON: as its API gives it, as its export flattens it, and as a data frame writes it."""

import ast
import json
from contextlib import suppress
from typing import Any

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.therapy import Schedule, Therapy
from device_adapters.exports.cells import Unreadable, glucose_mg_dl, glucose_unit, number
from device_adapters.exports.found import FINGER_STICK, LONG_ACTING, UNKNOWN_BASAL, Found
from device_adapters.exports.stamps import instant_s

NAME = "Tidepool"
Document = dict[str, Any]
TYPES = (
    *("cbg", "smbg", "basal", "bolus", "wizard", "food", "insulin", "pumpSettings", "cgmSettings", "upload"),
    *("deviceEvent", "physicalActivity", "bloodKetone", "dosingDecision", "reportedState", "pumpStatus"),
)
# What an Omnipod stores when no carbohydrate was entered.
_NO_CARBS = 65535
_MAX_FLATTENED_CHARACTERS = 50_000


def matches(document: Document) -> bool:
    return document.get("type") in TYPES and "time" in document and "eventType" not in document


class Tidepool:
    def __init__(self, found: Found, timezone: str | None) -> None:
        self._found, self._timezone = found, timezone
        self._injections: list[tuple[float, float, int]] = []
        self._settings: list[tuple[float, Document, int]] = []

    def add(self, document: Document) -> None:
        found, kind, time_s = self._found, document["type"], round(instant_s(document["time"]), 3)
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
        elif kind == "pumpSettings":
            self._settings.append((time_s, document, found.where[1]))
        elif kind == "smbg" or document.get("subType") == "calibration":
            found.skip(FINGER_STICK)
        else:
            found.timezone = found.timezone or (kind == "upload" and _zone(document)) or None
            found.skip("an event or a setting, with no glucose, insulin or food", kind)

    def _basal(self, time_s: float, document: Document) -> None:
        rate = 0.0 if document.get("deliveryType") == "suspend" else _amount(document, "rate")
        duration_ms = _amount(document, "duration")
        if document.get("deliveryType") == "injected":
            self._found.skip(LONG_ACTING)
        elif rate is None or duration_ms is None:
            self._found.skip(UNKNOWN_BASAL)
        else:
            self._found.delivery(time_s, rate, duration_ms / 60_000)

    def _bolus(self, time_s: float, document: Document) -> None:
        """`normal` and `extended` are what was delivered, even if the bolus was interrupted."""
        normal_u, extended_u = _amount(document, "normal"), _amount(document, "extended")
        self._found.bolus(time_s, normal_u)
        self._found.extended_bolus(time_s, extended_u, (_amount(document, "duration") or 0.0) / 60_000)
        if not (normal_u or extended_u):
            self._found.skip("the amount is blank or zero")

    def _food(self, time_s: float, document: Document) -> None:
        carbs_g = _amount(document, "carbInput") or _amount(document, "nutrition", "carbohydrate", "net")
        if carbs_g is None and _amount(document, "payload", "carb_grams") != _NO_CARBS:
            carbs_g = _amount(document, "payload", "carb_grams")
        if isinstance(bolus := _nested(document, "bolus"), dict):
            self._bolus(round(instant_s(bolus.get("time", document["time"])), 3), bolus)
        if carbs_g and document.get("carbUnits") == "exchanges":
            self._found.skip("the food is in exchanges, whose size the file does not give")
        elif carbs_g:
            self._found.meal(time_s, carbs_g)
        else:
            self._found.skip("a bolus calculation or a food, with no carbohydrate")

    def _injection(self, time_s: float, document: Document) -> None:
        units, acting = (
            _amount(document, "dose", "total"),
            _nested(document, "formulation", "simple", "actingType"),
        )
        if acting in ("long", "intermediate"):
            self._found.skip(LONG_ACTING)
        elif acting in ("rapid", "short"):
            self._found.bolus(time_s, units)
        elif units:
            self._injections.append((time_s, units, self._found.where[1]))

    def finish(self) -> None:
        self._found.injections(self._injections)
        for time_s, settings, place in self._settings:
            self._found.where = ("document", place)
            try:
                self._found.therapy(time_s, _therapy(settings, self._timezone or self._found.timezone))
            except (InvalidInput, Unreadable) as error:
                self._found.skip("the pump's settings cannot be used", str(error))


def _therapy(settings: Document, timezone: str | None) -> Therapy:
    """Advisory, and never above its own schedule: a file is no ground for a maximum."""
    active = str(settings.get("activeSchedule"))

    def schedule(single: str, several: str, amount: str, scale: float = 1.0) -> Schedule:
        entries = _nested(settings, several, active) or _nested(settings, single)
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InvalidInput(several, "is missing")
        minutes = [int((_amount(entry, "start") or 0) % 86_400_000 // 60_000) for entry in entries]
        values = [(value := _amount(entry, amount)) and round(scale * value, 4) for entry in entries]
        listed = [
            {"start": f"{m // 60:02}:{m % 60:02}", "value": v} for m, v in zip(minutes, values, strict=True)
        ]
        return Schedule.from_json(several, listed)

    basal = schedule("basalSchedule", "basalSchedules", "rate")
    if (unit := glucose_unit(str(_nested(settings, "units", "bg") or settings.get("units")))) is None:
        raise InvalidInput("units", "must say mg/dL or mmol/L")
    if _nested(settings, "units", "carb") == "exchanges":
        raise InvalidInput("carbRatio", "is in exchanges")
    if timezone is None:
        raise InvalidInput("timezone", "is not in the file; give --timezone")
    isf = schedule("insulinSensitivity", "insulinSensitivities", "amount", unit)
    ratio = schedule("carbRatio", "carbRatios", "amount")
    return Therapy(
        timezone, basal, isf, ratio, min(max(basal.values), limits.MAX_BASAL_U_PER_H), advisory=True
    )


def _zone(upload: Document) -> str | None:
    from zoneinfo import available_timezones

    return zone if (zone := str(upload.get("timezone"))) in available_timezones() else None


def _nested(document: Document, *path: str) -> Any:
    """A flattened file holds inner objects as JSON or Python text, or under dotted names."""
    if (value := document.get(".".join(path))) is not None and not isinstance(value, str):
        return value
    value = document.get(path[0], value)
    if isinstance(value, str) and value.startswith(("{", "[")) and len(value) <= _MAX_FLATTENED_CHARACTERS:
        for parse in (json.loads, ast.literal_eval):
            with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
                value = parse(value)
                break
    if len(path) == 1 or path[0] not in document:
        return value
    return _nested(value, *path[1:]) if isinstance(value, dict) else None


def _amount(document: Document, *path: str) -> float | None:
    return number(str(_nested(document, *path)))
