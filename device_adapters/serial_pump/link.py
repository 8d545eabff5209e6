"""One request and its reply over a serial port that may lose, repeat or garble frames, or be unplugged."""

import errno
import secrets
import time
from collections.abc import Callable
from contextlib import suppress

import serial

from device_adapters.ports import DeviceError
from device_adapters.serial_pump import frames
from device_adapters.serial_pump.messages import REPLIES, TAGS, Message, from_text, to_text

try:
    from termios import error as _TerminalError
except ImportError:  # Windows
    _TerminalError = OSError  # type: ignore[assignment, misc]

_PORT_ERRORS = (OSError, _TerminalError)
_CAUSES = {
    errno.ENOENT: "there is no such port; check the cable and the name",
    errno.EACCES: "permission denied; join the group that owns the port, often dialout",
    errno.EAGAIN: "another program has it open; stop that one first",
}


class _NotUnderstood(DeviceError):
    """The reply came whole, and breaks the protocol. Asking again will not help."""


class Link:
    def __init__(self, port: str, baud: int = 115_200, timeout_s: float = 1.0, attempts: int = 5) -> None:
        self._name, self._baud, self._timeout_s, self._attempts = port, baud, timeout_s, attempts
        self._port: serial.SerialBase | None = None
        # A random start, so that a reply meant for an earlier run is not taken for ours.
        self._tag = secrets.randbelow(TAGS)

    def open(self) -> serial.SerialBase:
        if self._port is None:
            timeouts = {"timeout": self._timeout_s / 10, "write_timeout": self._timeout_s}
            try:
                self._port = serial.serial_for_url(self._name, self._baud, exclusive=True, **timeouts)
            except (*_PORT_ERRORS, ValueError) as error:
                cause = _CAUSES.get(getattr(error, "errno", 0), error)
                raise DeviceError(f"cannot open {self._name}: {cause}") from None
        return self._port

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(*_PORT_ERRORS):
                port.close()

    def ask(self, request: Message, still_wanted: Callable[[], bool] = lambda: True) -> Message:
        """Sends until a reply comes. Each copy has a new tag, so the reply is never older than the last."""
        problem = f"no answer on {self._name}; check the pump, the cable and --baud"
        for _ in range(self._attempts):
            port = self.open()
            if not still_wanted():
                raise DeviceError("the pump did not answer while the command was fresh")
            self._tag = (self._tag + 1) % TAGS
            try:
                port.write(frames.encode(to_text(self._tag, request)))
                if reply := self._await_reply(port):
                    return reply
            except _PORT_ERRORS as error:
                problem = f"lost {self._name}: {error}"
                self.close()
        self.close()  # an adapter that was unplugged and plugged in again can leave a silent handle
        raise DeviceError(problem)

    def _await_reply(self, port: serial.SerialBase) -> Message | None:
        reader, deadline = frames.FrameReader(), time.monotonic() + self._timeout_s
        while time.monotonic() < deadline:
            for text in reader.feed(port.read(port.in_waiting or 1)):
                tag, message = from_text(text) or (None, None)
                if tag == self._tag and message is None:
                    raise _NotUnderstood(f"the pump's reply does not follow the protocol: {text}")
                if tag == self._tag and isinstance(message, REPLIES):
                    return message
        return None
