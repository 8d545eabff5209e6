"""Fields of a JSON document whose inner objects may have been flattened."""

import ast
import json
from contextlib import suppress
from typing import Any

from device_adapters.exports.cells import number

Document = dict[str, Any]
_MAX_FLATTENED_CHARACTERS = 50_000


def nested(document: Document, *path: str) -> Any:
    """An inner object may be an object, JSON or Python text, or the first part of a dotted name."""
    if len(path) > 1 and path[0] not in document:
        return document.get(".".join(path))
    value = document.get(path[0])
    if isinstance(value, str) and value.startswith(("{", "[")) and len(value) <= _MAX_FLATTENED_CHARACTERS:
        for parse in (json.loads, ast.literal_eval):
            with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
                value = parse(value)
                break
    if len(path) == 1:
        return value
    return nested(value, *path[1:]) if isinstance(value, dict) else None


def amount(document: Document, *path: str) -> float | None:
    return number(str(nested(document, *path))[:100])
