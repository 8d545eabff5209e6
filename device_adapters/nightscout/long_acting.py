"""Long-acting injections, which some apps send in the same field as a bolus."""

import json
import re
from typing import Any

from device_adapters.nightscout.fields import Document, as_float, text

_NAMES = (
    r"long[- ]?acting|abasaglar|basaglar|degludec|detemir|glargine?|humulin [ni]\b|insulatard|lantus|levemir"
    r"|novolin n\b|nph|protaphane|semglee|toujeo|tresiba"
)
PRODUCT = re.compile(_NAMES, re.IGNORECASE)
# A note must say nothing else. "Forgot my Lantus" beside a real bolus must not hide that bolus.
NOTE = re.compile(rf"(?:{_NAMES}|insulin|injection|units?|u|[\W\d])+", re.IGNORECASE)
MAX_NOTE_CHARACTERS = 80


def long_acting_u(treatment: Document) -> float:
    """How much of the treatment's `insulin` is long-acting."""
    total_u = max(as_float(treatment.get("insulin")) or 0.0, 0.0)
    if not total_u:
        return 0.0
    if injections := _injections(treatment.get("insulinInjections")):
        named = (one for one in injections if PRODUCT.search(text(one, "insulin")))
        return min(sum(max(as_float(one.get("units")) or 0.0, 0.0) for one in named), total_u)
    if PRODUCT.search(text(treatment, "insulinType")) or PRODUCT.search(text(treatment, "eventType")):
        return total_u
    note = text(treatment, "notes")
    return (
        total_u if len(note) <= MAX_NOTE_CHARACTERS and PRODUCT.search(note) and NOTE.fullmatch(note) else 0.0
    )


def _injections(listed: Any) -> list[Document]:
    """xDrip+ lists `{insulin: name, units}` as JSON inside a string."""
    if isinstance(listed, str):
        try:
            listed = json.loads(listed)
        except (ValueError, RecursionError):
            return []
    return [one for one in listed if isinstance(one, dict)] if isinstance(listed, list) else []
