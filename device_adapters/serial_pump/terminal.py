"""Puts an emulated pump on a pseudo-terminal, behind a line that can be made as bad as wanted."""

import os
import random
import select
import threading
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from device_adapters.serial_pump import frames
from device_adapters.serial_pump.emulator import EmulatedPump
from device_adapters.serial_pump.messages import REPLIES, from_text, to_text

# What becomes of one frame on its way: the pieces that arrive.
Line = Callable[[bytes], list[bytes]]


def clean_line(frame: bytes) -> list[bytes]:
    return [frame]


def noisy_line(fault_share: float, seed: int | None = None) -> Line:
    """Drops, doubles, splits or corrupts that share of the frames."""
    chance = random.Random(seed)

    def carry(frame: bytes) -> list[bytes]:
        if chance.random() >= fault_share:
            return [frame]
        at = chance.randrange(len(frame))
        flipped = frame[:at] + bytes([frame[at] ^ 1 << chance.randrange(8)]) + frame[at + 1 :]
        return chance.choice([[], [frame, frame], [frame[:at], frame[at:]], [flipped]])

    return carry


class PumpTerminal:
    """While entered, a thread answers on the device `port`."""

    def __init__(self, pump: EmulatedPump, to_pump: Line = clean_line, from_pump: Line = clean_line) -> None:
        self.to_pump, self.from_pump, self._pump = to_pump, from_pump, pump
        # Holding the adapter's end open too keeps the terminal alive while adapters come and go.
        self._ours, self._theirs = os.openpty()
        self._woken, self._wake = os.pipe()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.port = os.ttyname(self._theirs)
        self._thread = threading.Thread(target=self._serve, name="pump", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        os.write(self._wake, b".")
        self._thread.join()
        for descriptor in (self._ours, self._theirs, self._woken, self._wake):
            os.close(descriptor)

    def _serve(self) -> None:
        reader = frames.FrameReader()
        while self._woken not in select.select([self._ours, self._woken], [], [])[0]:
            with suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
                for frame in os.read(self._ours, 4096).splitlines(keepends=True):
                    for piece in self.to_pump(frame):
                        for text in reader.feed(piece):
                            self._reply(text)

    def _reply(self, text: str) -> None:
        tag, request = from_text(text) or (None, None)
        if tag is None or isinstance(request, REPLIES):  # an echo is not answered, or it would never end
            return
        pieces = self.from_pump(frames.encode(to_text(tag, self._pump.answer(request))))
        for number, piece in enumerate(pieces):
            if number:
                time.sleep(0.002)  # so that the pieces arrive apart
            os.write(self._ours, piece)
