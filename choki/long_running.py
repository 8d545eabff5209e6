"""What the commands that run until stopped have in common."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from device_adapters.client import ServiceError
from device_adapters.ports import DeviceError

_log = logging.getLogger(__name__)


def interrupt_on_termination() -> None:
    """Makes `kill`, `docker stop` and a closed terminal clean up as Ctrl-C does."""
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)


@contextmanager
def until_stopped() -> Iterator[None]:
    """Logs to standard error, and takes being stopped for a normal end."""
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    for package in ("choki", "device_adapters"):
        logging.getLogger(package).setLevel(logging.INFO)
    interrupt_on_termination()
    with suppress(KeyboardInterrupt):
        yield


class Outages:
    """Rides out a service or a device that is away, and logs each problem when it begins and ends."""

    def __init__(self) -> None:
        self._problem: str | None = None

    @contextmanager
    def tolerated(self) -> Iterator[None]:
        try:
            yield
        except (ServiceError, DeviceError) as error:
            if str(error) != self._problem:
                _log.warning("Will keep trying: %s", error)
            self._problem = str(error)
        else:
            if self._problem is not None:
                _log.info("Working again.")
            self._problem = None
