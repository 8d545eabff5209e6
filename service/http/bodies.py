"""Request bodies: read only once the caller is known, and never past a limit."""

import json
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError

from controller_core.errors import InvalidInput
from service.errors import TooLarge

MAX_RECORDS = 20_000
# Room for the most records, indented and with long ids.
MAX_BODY_BYTES = 8 * 2**20
SMALL_BODY_BYTES = 64 * 2**10

_UNION_MEMBERS = ("number", "schedule", "str", "int")

M = TypeVar("M", bound=BaseModel)


async def read_body(request: Request, limit_bytes: int = MAX_BODY_BYTES) -> bytes:
    body = bytearray()
    async for chunk in _chunks(request, limit_bytes):
        body += chunk
    return bytes(body)


async def _chunks(request: Request, limit_bytes: int) -> AsyncIterator[bytes]:
    too_large = TooLarge("body", f"is over {limit_bytes:,} bytes; send less at a time")
    declared = request.headers.get("Content-Length", "")
    if declared.isdecimal() and (len(declared) > 18 or int(declared) > limit_bytes):
        raise too_large
    async for chunk in request.stream():
        limit_bytes -= len(chunk)
        if limit_bytes < 0:
            raise too_large
        yield chunk


def parse_json(body: bytes) -> Any:
    try:
        return json.loads(body, object_pairs_hook=_without_repeats)
    except InvalidInput:
        raise
    except json.JSONDecodeError as error:
        problem = f"is not JSON: {error.msg} at line {error.lineno}, column {error.colno}"
        raise InvalidInput("body", problem if body.strip() else "is empty; send a JSON object") from None
    except (ValueError, RecursionError):
        raise InvalidInput("body", "is not JSON in UTF-8, or is nested too deeply") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data = dict(pairs)
    if len(data) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InvalidInput(name, "is given twice; give it once")
    return data


def parse(schema: type[M], data: Any) -> M:
    if not isinstance(data, dict):
        raise InvalidInput("body", "must be a JSON object")
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        # A misspelt field is both unknown and missing; its spelling is the better clue.
        errors = error.errors(include_url=False, include_input=False)
        first = next((item for item in errors if item["type"] == "extra_forbidden"), errors[0])
        path = [*first["loc"][:1], *(part for part in first["loc"][1:] if part not in _UNION_MEMBERS)]
        field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:] or "body"
        problem = first["msg"].replace("Input should", "must").replace("Field required", "is required")
        if first["type"] == "extra_forbidden":
            known = "start, value" if len(path) > 1 else ", ".join(schema.model_fields)
            problem = f"is not a field here; those are {known}"
        elif missing := [str(item["loc"][0]) for item in errors[1:] if item["type"] == "missing"]:
            problem += f"; also missing: {', '.join(missing)}"
        raise InvalidInput(field, problem) from None


def one_or_many(body: bytes) -> tuple[list[Any], bool]:
    """The objects of a body, and whether they came as an array."""
    data = parse_json(body)
    if not isinstance(data, list):
        return [data], False
    if len(data) > MAX_RECORDS:
        raise TooLarge("body", f"has {len(data):,} records; send at most {MAX_RECORDS:,} at a time")
    return data, True


@contextmanager
def at_index(index: int, in_array: bool) -> Iterator[None]:
    """Makes an error name the record of an array that it is about."""
    try:
        yield
    except InvalidInput as error:
        if not in_array:
            raise
        field = f"[{index}]" if error.field == "body" else f"[{index}].{error.field}"
        raise type(error)(field, error.problem) from None
