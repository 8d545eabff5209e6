"""Frames on the line: `$`, printable text, `*`, the text's CRC-32 in hexadecimal, and a line feed."""

import re
import zlib

MAX_FRAME_BYTES = 400
_TEXT = rb"[\x20-\x23\x25-\x29\x2b-\x7e]{1,%d}" % (MAX_FRAME_BYTES - len("$*00000000\n"))
_FRAME = re.compile(rb"\$(" + _TEXT + rb")\*([0-9A-F]{8})\r?\n")


def encode(text: str) -> bytes:
    payload = text.encode()
    if not re.fullmatch(_TEXT, payload):
        raise ValueError(f"{text!r} is empty, too long, or has a character that a frame cannot carry")
    return b"$%s*%08X\n" % (payload, zlib.crc32(payload))


class FrameReader:
    """Finds the sound frames in a stream, however it is cut up. Every `$` starts afresh."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[str]:
        stream = self._partial + data
        _, start, tail = stream.rpartition(b"$")
        unfinished = start and b"\n" not in tail and len(tail) < MAX_FRAME_BYTES
        self._partial = start + tail if unfinished else b""
        return [text.decode() for text, check in _FRAME.findall(stream) if zlib.crc32(text) == int(check, 16)]
