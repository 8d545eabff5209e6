"""RFC 3339 times to and from epoch seconds."""

import re
from datetime import UTC, datetime

from controller_core.errors import InvalidInput

# A device whose clock was never set says 1970; the upper end keeps every sum a valid date.
EARLIEST_S = datetime(2000, 1, 1, tzinfo=UTC).timestamp()
LATEST_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()

_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,12})?)?(Z|[+-]\d\d:?[0-5]\d)?", re.ASCII)
_EXAMPLE = "2025-03-01T08:00:00+01:00"


def parse_time(field: str, text: str) -> float:
    match = _TIME.fullmatch(text.upper())
    if match is None:
        raise InvalidInput(field, f"is not an RFC 3339 time such as {_EXAMPLE}")
    if match[1] is None:
        raise InvalidInput(field, f"has no offset; end it with Z or an offset, as in {_EXAMPLE}")
    try:
        return datetime.fromisoformat(match[0]).timestamp()
    except ValueError as error:
        raise InvalidInput(field, f"is not a real time: {error}") from None


def check_time(field: str, time_s: float) -> float:
    if not EARLIEST_S <= time_s < LATEST_S:
        raise InvalidInput(field, "is not in the years 2000 to 2199; check the sender's clock")
    return time_s


def format_time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat().removesuffix("+00:00") + "Z"
