"""The id of a served document. It holds the time, so that what it stands for can be found again."""

import re
from typing import Any

from device_adapters.nightscout.identity import digest

NAME = "choki-loop"
# As a Nightscout id's first digits, this would be a time in the year 2074.
_PREFIX = "c40c"
_SERVED = re.compile(_PREFIX + "(?P<time_s>[0-9a-f]{8})[0-9a-f]{12}")


def served_id(time_s: float, *key: object) -> str:
    return f"{_PREFIX}{int(time_s):08x}{digest(*key)[:12]}"


def time_in(id_: str) -> int | None:
    """The second of a served id. None for any other id."""
    parts = _SERVED.fullmatch(id_)
    return int(parts["time_s"], 16) if parts else None


def id_in(document: Any) -> str | None:
    """Some copiers drop `_id`, and some apps move it to `uuid`."""
    given = map(document.get, ("_id", "identifier", "uuid")) if isinstance(document, dict) else ()
    return next((one for one in given if isinstance(one, str) and time_in(one) is not None), None)
