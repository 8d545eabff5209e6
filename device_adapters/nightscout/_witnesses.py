"""Who measured an entry and how far they trust it, and finger sticks wherever they are sent."""

from controller_core import limits
from device_adapters.nightscout.fields import Document, as_float, checked, is_blank, text
from device_adapters.nightscout.identity import kind_of

# Nightscout's scale is 1 clean, 2 light, 3 medium and 4 heavy. Light noise is common on sound sensors.
NOISY_FROM = 3
_NOISY_WORDS = ("medium", "heavy")
# No meter reads higher in mmol/L.
_HIGHEST_MMOL_L = 35.0


def device_of(entry: Document) -> str:
    """xDrip+ adds words that change from one reading of a sensor to the next, such as "Backfill"."""
    name = "".join(filter(str.isprintable, text(entry, "device")))
    return name.split()[0] if name.startswith("xDrip-") else name


def is_noisy(entry: Document) -> bool:
    """Loop marks a reading that it shows and does not dose on with `isCalibration`."""
    if entry.get("isCalibration") is True:
        return True
    return (as_float(entry.get("noise")) or 0) >= NOISY_FROM or text(entry, "noise").lower() in _NOISY_WORDS


def finger_stick_mg_dl(collection: str, document: Document) -> float | None:
    """None if the document holds none. Raises `InvalidInput` for one that cannot be read."""
    if collection == "entries":
        field, holds_one = "mbg", kind_of(collection, document) == "mbg"
    else:
        field, kind = "glucose", text(document, "glucoseType").lower()
        is_check = kind_of(collection, document).lower() == "bg check" and kind != "sensor"
        holds_one = (is_check or kind == "finger") and not is_blank(document.get(field))
    if not holds_one:
        return None
    value = checked(field, document.get(field), 1, limits.MAX_GLUCOSE_MG_DL)
    # An `mbg` is in mg/dL whatever the site shows. Without a unit, the lower reading gives less insulin.
    says_mmol = collection != "entries" and "mmol" in text(document, "units").lower()
    in_mmol = value <= (_HIGHEST_MMOL_L if says_mmol else limits.SENSOR_CODE_MAX_MG_DL)
    return round(value * limits.MG_DL_PER_MMOL_L, 6) if in_mmol else value
