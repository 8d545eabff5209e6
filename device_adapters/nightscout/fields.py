"""Numbers and times as uploaders write them."""

import math
import reprlib
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from controller_core.errors import InvalidInput

Document = Mapping[str, Any]

# The years 2000 to 2100. Outside them a clock was reset, or seconds were sent for milliseconds.
TIME_RANGE_S = (946_684_800.0, 4_102_444_800.0)
TIME_FIELDS = {
    "entries": ("date", "dateString", "sysTime", "mills"),
    "treatments": ("eventTime", "created_at", "date", "mills", "timestamp"),
    "profile": ("startDate", "mills", "created_at"),
    "devicestatus": ("created_at", "mills"),
    "activity": ("created_at", "timeStamp"),
}


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in ("", "null"))


def as_float(value: Any) -> float | None:
    """A finite number, also when it is written as text."""
    if isinstance(value, int | float | str | Decimal) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            if math.isfinite(result := float(value)):
                return result
    return None


def checked(field: str, value: Any, lowest: float, highest: float) -> float:
    result = as_float(value)
    if result is None:
        problem = "is blank, which is not 0" if is_blank(value) else f"{reprlib.repr(value)} is not a number"
        raise InvalidInput(field, problem)
    if not lowest <= result <= highest:
        raise InvalidInput(field, f"{result:g} is outside {lowest:g} to {highest:g}")
    return result


def optional(document: Document, field: str, lowest: float, highest: float) -> float | None:
    value = document.get(field)
    return None if is_blank(value) else checked(field, value, lowest, highest)


def duration_min(document: Document) -> float | None:
    """AndroidAPS cuts `duration` to whole minutes, and gives the exact one beside it."""
    exact_ms = optional(document, "durationInMilliseconds", 0, math.inf)
    return exact_ms / 60_000 if exact_ms else optional(document, "duration", 0, math.inf)


def text(document: Document, field: str) -> str:
    """With no-break spaces and wide letters, which editors bring in, made plain."""
    value = document.get(field)
    return " ".join(unicodedata.normalize("NFKC", value).split()) if isinstance(value, str) else ""


def parse_time_s(field: str, value: Any) -> float:
    """From epoch milliseconds, or from ISO 8601 with an offset; to the millisecond, as in Nightscout."""
    if (time_ms := as_float(value)) is None:
        try:
            moment = datetime.fromisoformat(value.strip())
        except (ValueError, AttributeError):
            raise InvalidInput(field, f"{reprlib.repr(value)} is not a time") from None
        if moment.tzinfo is None:
            raise InvalidInput(field, "has no UTC offset; end it with Z or one such as +01:00")
        time_ms = 1000 * moment.timestamp()
    if not TIME_RANGE_S[0] <= time_ms / 1000 <= TIME_RANGE_S[1]:
        raise InvalidInput(field, "is outside the years 2000 to 2100; a number must be epoch milliseconds")
    return round(time_ms) / 1000


def time_of(collection: str, document: Document, default_s: float | None = None) -> float:
    """The first readable time among the collection's fields; `default_s` if the document gives none."""
    errors = []
    for field in TIME_FIELDS[collection]:
        if not is_blank(document.get(field)):
            try:
                return parse_time_s(field, document[field])
            except InvalidInput as error:
                errors.append(error)
    if errors:
        raise errors[0]
    if default_s is None:
        raise InvalidInput(
            {"entries": "date", "profile": "startDate"}.get(collection, "created_at"), "is missing"
        )
    return default_s


def refuse_future(field: str, time_s: float, now_s: float | None, ahead_s: float) -> None:
    if now_s is not None and time_s > now_s + ahead_s:
        raise InvalidInput(field, f"is over {ahead_s / 60:g} minutes in the future; check the sender's clock")


def iso(time_s: float) -> str:
    """The form that Nightscout stores, and compares as text."""
    moment = datetime.fromtimestamp(time_s, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
