"""An upload's body: plain or gzip, one document or an array."""

import gzip
import io
import json
import math
import zlib
from typing import Any

from controller_core.errors import InvalidInput
from service.errors import TooLarge
from service.http.bodies import MAX_RECORDS

# Before and after inflating. Juggluco's largest batch is about 3 MB.
MAX_BODY_BYTES = 16 * 2**20
_GZIP = b"\x1f\x8b"


def rows_of(body: bytes) -> list[Any]:
    if body.startswith(_GZIP):
        body = _inflated(body)
    # A note in the wrong encoding must not cost the batch its readings.
    text = body.decode(json.detect_encoding(body), errors="replace")
    try:
        data = json.loads(text, parse_float=_finite, parse_int=_whole, parse_constant=str, strict=False)
    except json.JSONDecodeError as error:
        raise InvalidInput("body", f"is not JSON: {error.msg} at character {error.pos}") from None
    except RecursionError:
        raise InvalidInput("body", "is nested too deeply") from None
    rows = data if isinstance(data, list) else [data]
    if len(rows) > MAX_RECORDS:
        raise TooLarge("body", f"has {len(rows):,} documents; send at most {MAX_RECORDS:,} at a time")
    return rows


def _inflated(body: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(body)) as file:
            inflated = file.read(MAX_BODY_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InvalidInput("body", "is damaged gzip; send it again") from None
    if len(inflated) > MAX_BODY_BYTES:
        raise TooLarge("body", f"inflates to over {MAX_BODY_BYTES:,} bytes; send less at a time")
    return inflated


def _finite(text: str) -> float | str:
    """What is no finite number stays text, so that only its own row is set aside."""
    return value if math.isfinite(value := float(text)) else text


def _whole(text: str) -> int | str:
    return int(text) if len(text) < 20 else text
