"""What the commands that run until stopped have in common."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from device_adapters.client import ServiceError
from device_adapters.ports import DeviceError

_log = logging.getLogger(__name__)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Makes `kill`, `docker stop` and a closed terminal clean up as Ctrl-C does."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with ExitStack() as stack:
        for number in numbers:
            if signal.getsignal(number) == signal.SIG_DFL:  # not under nohup
                stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        yield


@contextmanager
def until_stopped() -> Iterator[None]:
    """Logs to standard error, and takes being stopped for a normal end."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    with ExitStack() as stack, termination_as_interrupt(), suppress(KeyboardInterrupt):
        for logger in map(logging.getLogger, ("choki", "device_adapters")):
            stack.callback(logger.setLevel, logger.level)
            stack.callback(logger.removeHandler, handler)
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)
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
