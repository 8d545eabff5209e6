"""JSON, one document at a time: an array, one on each line, or arrays under names such as `entries`."""

import re
from collections.abc import Iterator
from typing import Any, TextIO

import ijson

from controller_core.errors import InvalidInput
from device_adapters.exports.found import MAX_RECORDS
from device_adapters.exports.sources import Source
from device_adapters.exports.text import encodings, open_text

# Only one document is in memory at a time, so these bound the memory that a file can take.
MAX_DOCUMENT_MB = 5
MAX_DEPTH = 64
_LISTS = {"entries", "treatments", "profile", "profiles", "devicestatus", "result", "data"}
_START = re.compile(r'\s*(\[\s*([\[\]{]|$)|\{\s*["}])')
_NOT_FINITE = re.compile(r"-?\b(NaN|Infinity)\b")
_REMARK = re.compile(r"[\r\n][ \t]*(```|//)[^\r\n]*")
_BLOCK_CHARACTERS = 65536


def is_json(head: bytes) -> bool:
    return _START.match(_mended("\n" + head.decode(next(encodings(head)), "replace"))) is not None


def documents(source: Source, head: bytes) -> Iterator[dict[str, Any]]:
    """Raises `InvalidInput` at the first fault in the syntax: what follows it cannot be trusted."""
    with open_text(source, next(encodings(head))) as file:
        feed = _Feed(file, source.name)
        try:
            for count, document in enumerate(_objects(feed), 1):
                if count > 2 * MAX_RECORDS:
                    raise InvalidInput(
                        source.name, f"is too long: the limit is {2 * MAX_RECORDS:,} documents"
                    )
                feed.unused = 0
                yield document
        except (ijson.JSONError, UnicodeError) as error:
            message = (
                error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else str(error)
            )
            cause, near, *_ = [*(" ".join(line.split()) for line in message.splitlines()), "", ""]
            problem = (
                f"is not valid JSON ({cause}{near and f', near {near!r}'}); mend it, or download it again"
            )
            raise InvalidInput(source.name, problem) from None


class _Feed:
    """UTF-8 for the parser. `unused` counts the characters since the last document."""

    def __init__(self, file: TextIO, name: str) -> None:
        self._file, self._before, self.name, self.unused = file, "\n", name, 0

    def read(self, size: int) -> bytes:
        if not size:
            return b""
        text, self._before = self._before + self._file.read(size), ""
        while text[-1:] not in ("", ",") and len(text) < size + 100 and (more := self._file.read(1)):
            text += more  # so that no word is cut in two
        self.unused += len(text)
        if self.unused > MAX_DOCUMENT_MB * 1_000_000:
            problem = f"has a document of over {MAX_DOCUMENT_MB} MB; give a list of records"
            raise InvalidInput(self.name, problem)
        return _mended(text).encode()


def _mended(text: str) -> str:
    """Without what editors and chats put around JSON, and with null for the NaN that Python writes."""
    for litter in "\ufeff\x1a\x00":
        text = text.replace(litter, " ")
    if "NaN" in text or "Infinity" in text:
        text = _NOT_FINITE.sub("null", text)
    return _REMARK.sub(" ", text) if "//" in text or "```" in text else text


def _objects(feed: _Feed) -> Iterator[dict[str, Any]]:
    """The objects at the top, or in a list of documents. In the stack, such a list is None."""
    stack: list[Any] = []
    names: list[str] = []
    top: Any = None
    name, wrapper = "", False
    for event, value in ijson.basic_parse(feed, multiple_values=True, buf_size=_BLOCK_CHARACTERS):
        if event == "map_key":
            name = value
            continue
        if event in ("start_map", "start_array"):
            if len(stack) == MAX_DEPTH:
                raise InvalidInput(feed.name, f"is nested over {MAX_DEPTH} deep; give a list of records")
            listing = event == "start_array" and (top is None or (len(stack) == 1 and name in _LISTS))
            wrapper |= listing and top is not None
            stack.append(top)
            names.append(name)
            top = None if listing else {} if event == "start_map" else []
            continue
        if event in ("end_map", "end_array"):
            value, top, name = top, stack.pop(), names.pop()
            if type(value) is dict and len(value) == 1 and next(iter(value)).startswith("$"):
                (value,) = value.values()  # MongoDB's {"$oid": ...}, {"$date": ...} and {"$numberLong": ...}
            elif type(value) is dict and top is None and not (wrapper and not stack):
                yield value
            wrapper &= bool(stack)
        elif event == "number" and type(value) is not int:
            value = float(value)
        if type(top) is dict:
            top[name] = value
        elif top is not None:
            top.append(value)
