"""Entries: sensor readings, which arrive mixed with finger sticks and calibrations."""

from typing import Any

from controller_core import limits
from controller_core.errors import InvalidInput
from device_adapters.nightscout.fields import Document, checked, is_blank, refuse_future, text, time_of
from device_adapters.nightscout.identity import is_deleted, kind_of
from device_adapters.nightscout.translation import Reading, Translation

NOT_READINGS = {"mbg": "finger stick", "cal": "calibration"}
OUT_OF_RANGE_MG_DL = {
    "low": limits.SENSOR_LOW_MG_DL,
    "lo": limits.SENSOR_LOW_MG_DL,
    "high": limits.SENSOR_HIGH_MG_DL,
    "hi": limits.SENSOR_HIGH_MG_DL,
}


def translate_entry(entry: Any, now_s: float | None = None) -> Translation:
    """Never raises. With `now_s`, a reading from the future is set aside."""
    if not isinstance(entry, dict):
        return Translation(None, problem="entry: is not a JSON object")
    time_s = None
    try:
        time_s = time_of("entries", entry)
        if is_deleted(entry):
            return Translation(time_s, unused="deleted")
        refuse_future("date", time_s, now_s, limits.MAX_FUTURE_S)
        if (kind := kind_of("entries", entry)) != "sgv":
            if not kind:
                raise InvalidInput("type", "is missing, and so is sgv")
            return Translation(time_s, unused=NOT_READINGS.get(kind, "not a sensor reading"))
        return Translation(time_s, (Reading(time_s, _glucose_mg_dl(entry)),))
    except InvalidInput as error:
        return Translation(time_s, problem=str(error))


def _glucose_mg_dl(entry: Document) -> float:
    if (word := text(entry, "sgv").lower()) in OUT_OF_RANGE_MG_DL:
        return OUT_OF_RANGE_MG_DL[word]
    if is_blank(entry.get("sgv")):
        raise InvalidInput("sgv", "is missing")
    value = checked("sgv", entry["sgv"], 0, limits.MAX_GLUCOSE_MG_DL)
    if value <= limits.SENSOR_CODE_MAX_MG_DL:
        raise InvalidInput("sgv", f"{value:g} is a sensor's error code; readings are in mg/dL")
    return value
