"""Tidepool's data and Nightscout's treatments as tables: each row is one of their JSON documents."""

import re
from typing import Any

from device_adapters.exports.cells import Header, Unreadable, bare, is_blank, key
from device_adapters.exports.formats._named import Named
from device_adapters.exports.formats.flattened import Document

# Tidepool's workbook spells its fields out, as in "Carb Ratio Amount".
_SPELLED_OUT = (
    "time type units value subType deliveryType rate duration normal extended carbInput carbUnits bolus "
    "nutrition nutrition.carbohydrate.net dose dose.total formulation payload timezone activeSchedule "
    "scheduleName basalSchedule.start basalSchedule.rate carbRatio.start carbRatio.amount bgTarget.start "
    "insulinSensitivity.start insulinSensitivity.amount eventType created_at insulin carbs absolute percent"
)
_FIELDS = {key(field): field for field in _SPELLED_OUT.split()} | {
    "zulutime": "time",
    "tidepooldatatype": "type",
    "durationmins": "duration",
    "bgunits": "units.bg",
    "bgtargetsetting": "bgTarget.target",
    "bglowtargetsetting": "bgTarget.low",
}
# Milliseconds with a separator would pass for a fraction.
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]000")
_NUMBER = re.compile(r"-?\d{1,15}([.,]\d+)?")


class FlatDocuments(Named):
    NAME = "documents"
    LAYOUTS = (
        {"time": "zulutime", "type": "tidepooldatatype"},
        {"time": "time", "type": "type", "own": "uploadid|deliverytype|conversionoffset|clockdriftoffset"},
        {"time": "time", "type": "type", "device": "deviceid", "own": "devicetime|timezoneoffset|subtype"},
        {"time": "createdat", "type": "eventtype", "amount": "insulin|carbs|absolute|rate"},
    )

    @classmethod
    def columns(cls, header: Header) -> dict[str, int]:
        return {} if header.chosen.keys() - {"person"} else super().columns(header)

    def locate(self, header: Header) -> None:
        self._fields = [_FIELDS.get(key(name), name.strip()) for name in header.names]

    def document(self, cells: list[str]) -> Document | Unreadable:
        filled = ((field, cell) for field, cell in zip(self._fields, cells, strict=False) if cell)
        document = {field: bare(cell) for field, cell in filled if not is_blank(cell)}
        if _THOUSANDS.fullmatch(document.get("duration", "")):
            return Unreadable("a duration without a thousands separator", document["duration"])
        return {field: _value(text) for field, text in document.items()}


def _value(text: str) -> Any:
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("-").isdigit() else float(text.replace(",", "."))
    return {"true": True, "false": False}.get(text.lower(), text)
