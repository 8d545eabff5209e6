"""From bytes to text, whatever saved them."""

import codecs
import io
from collections.abc import Iterator
from typing import TextIO

from device_adapters.exports.sources import Source

HEAD_BYTES = 65536
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def encodings(head: bytes) -> Iterator[str]:
    """The encodings to try for a file that starts with `head`, likeliest first."""
    marked = [encoding for mark, encoding in _MARKS if head.startswith(mark)]
    if marked:
        yield marked[0]
    elif head.count(0) > len(head) / 4:
        yield "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    elif "\ufffd" not in head.decode("utf-8", "replace")[:-1]:
        yield "utf-8"
    else:
        yield "cp1252"
        import charset_normalizer

        yield from (match.encoding for match in charset_normalizer.from_bytes(head[:4096]))


def open_text(source: Source, encoding: str) -> TextIO:
    """A byte that does not decode becomes U+FFFD, which no number or time accepts."""
    return io.TextIOWrapper(source.open(), encoding, errors="replace", newline="")
