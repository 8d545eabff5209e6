"""Carries records from devices to the service, and its command to a pump."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from controller_core import limits
from controller_core.safety.on_board import INSULIN_DURATION_S
from device_adapters.client import ServiceClient, ServiceError
from device_adapters.ports import (
    BasalCommand,
    Bolus,
    Delivery,
    DeviceRecord,
    Meal,
    Pump,
    PumpStatus,
    Reading,
    ReportingPump,
    _release,
    _ReleasingPump,
)

BATCH = 500
# Insulin goes first, and the reading last: no decision on the way then counts on food without its bolus.
_ORDER = (Delivery, Bolus, Meal, Reading)
_NO_SUCH_ROUTE, _CONFLICT, _INVALID = 404, 409, 422
_EPOCH_2000_S = 946_684_800.0

_log = logging.getLogger(__name__)


class Outbox:
    """Keeps each record until the service has stored it. Only a refused reading or meal is given up."""

    def __init__(self, client: ServiceClient) -> None:
        self._client = client
        self._waiting: dict[type, list[DeviceRecord]] = {kind: [] for kind in _ORDER}
        self._refused: dict[Bolus | Delivery, float] = {}  # until when each acts
        self._dated_s = -math.inf

    def add(self, records: Iterable[DeviceRecord]) -> None:
        for record in records:
            self._waiting[type(record)].append(record)

    def flush(self) -> None:
        for record in list(self._refused):
            self._send([record])
        for waiting in self._waiting.values():
            while waiting:
                self._send(waiting[:BATCH])
                del waiting[:BATCH]

    def holds_insulin(self) -> bool:
        """Whether the service has yet to store insulin that may still act."""
        now_s = self._client.now_s()
        waiting = self._waiting[Delivery] or self._waiting[Bolus]
        return bool(waiting) or any(now_s < until_s for until_s in self._refused.values())

    def _send(self, records: list[DeviceRecord]) -> None:
        """One bad record must not hold back the rest, so a refused batch is halved until it is found."""
        try:
            self._client.send(records)
        except ServiceError as error:
            if error.status not in (_CONFLICT, _INVALID):
                raise
            if len(records) > 1:
                self._send(records[: len(records) // 2])
                self._send(records[len(records) // 2 :])
                return
            if not self._settled(records[0], error):
                return
        for record in records if self._refused else ():
            if isinstance(record, Bolus | Delivery):
                self._refused.pop(record, None)

    def _settled(self, record: DeviceRecord, error: ServiceError) -> bool:
        """Deals with a refusal. False if the record is kept, to be sent again."""
        now_s = self._client.now_s()
        if not isinstance(record, Bolus | Delivery):
            _log.warning("Could not report %s: %s", record, error)
        elif error.differs == ("time",):
            _log.debug("%s was stored under a corrected time.", record)
        elif record.time_s > now_s + limits.MAX_FUTURE_S:
            # It has happened, so now is the latest that it can be. The order of the log is kept.
            self._dated_s = self._dated_s + 0.001 if 0 <= self._dated_s - now_s < 60 else now_s
            _log.warning("%s was dated by a clock that was ahead, and is reported as of now.", record)
            self._send([replace(record, time_s=self._dated_s)])
        else:
            if record not in self._refused:
                _log.warning("Could not report %s, so basal is not raised while it acts: %s", record, error)
                began_s = record.time_s if record.time_s >= _EPOCH_2000_S else now_s
                self._refused[record] = began_s + 60 * (record.duration_min or 0) + INSULIN_DURATION_S
            return False
        return True


class PumpRelay:
    def __init__(self, client: ServiceClient, pump: Pump, outbox: Outbox | None = None) -> None:
        self._client, self._pump, self._outbox = client, pump, outbox or Outbox(client)
        self._command: BasalCommand | None = None  # the newest that the service gave
        self._ours_until_s = -math.inf  # for a pump that does not say whose rate it runs
        self._accepted: str | None = None  # the serial that the service took for the patient's
        self._held: dict[str, list[Delivery]] = {}  # by serial, until that pump is accepted
        self._status: PumpStatus | None = None

    def step(self) -> BasalCommand:
        """Reports what the pump did, hands it the command in force, and reports what it made of that.

        After any failure the pump gets at most its own schedule, and a cut still goes through. The first
        failure, a `ServiceError` or a `DeviceError`, is raised at the end; the next step takes up from there.
        """
        failures: list[Exception] = []
        complete = self._report(failures)
        with _noted(failures):
            self._command = self._client.basal()
        with _noted(failures):
            self._run(may_raise=complete and not failures)
        if failures:
            raise failures[0]
        self._read_log()
        self._outbox.flush()
        assert self._command is not None
        return self._command

    def _report(self, failures: list[Exception]) -> bool:
        """True if the service knows this pump and all that it did."""
        as_of_s, self._status = self._client.now_s(), None
        with _noted(failures):
            self._read_log()
        if self._status is None and isinstance(self._pump, ReportingPump):
            with _noted(failures):  # a pump whose log cannot be read may still say that it has stopped
                self._status = self._pump.status()
        status = self._status
        if status and status.serial != self._accepted:
            with _noted(failures):
                self._send_status(status, as_of_s, None)
        with _noted(failures):
            self._outbox.flush()
        complete = not failures and not self._outbox.holds_insulin() and (not status or status.log_complete)
        if status and status.serial == self._accepted:
            with _noted(failures):
                self._send_status(status, as_of_s, complete)
        return complete

    def _read_log(self) -> None:
        """Another pump may be another person's. Only its boluses count at once: they mean less insulin."""
        records = self._pump.read_log()
        self._outbox.add(record for record in records if isinstance(record, Bolus))
        deliveries = [record for record in records if not isinstance(record, Bolus)]
        try:
            if isinstance(self._pump, ReportingPump):
                self._status = self._pump.status()
        finally:
            if self._status is None or self._status.serial == self._accepted:
                self._outbox.add(deliveries)
            else:
                self._held.setdefault(self._status.serial, []).extend(deliveries)

    def _send_status(self, status: PumpStatus, time_s: float, log_complete: bool | None) -> None:
        try:
            self._client.send_status(status, time_s, log_complete)
        except ServiceError as error:
            if error.status == _CONFLICT:
                self._accepted = None
            if error.status != _NO_SUCH_ROUTE:  # an earlier release of the service knows nothing of pumps
                raise
        self._accepted = status.serial
        self._outbox.add(self._held.pop(status.serial, []))

    def _run(self, may_raise: bool) -> None:
        command, now_s = self._command, self._client.now_s()
        if command and not command.advisory and command.expires_s > now_s:
            if not may_raise or command.mode != "closed_loop":
                own_u_per_h = self._pump.scheduled_u_per_h() if command.rate_u_per_h else 0.0
                command = replace(command, rate_u_per_h=min(command.rate_u_per_h, own_u_per_h))
            self._ours_until_s = command.expires_s
            self._pump.run(command)
        elif command and command.advisory and self._runs_ours(now_s):
            if isinstance(self._pump, _ReleasingPump):
                self._pump.release()
            else:
                self._pump.run(_release(self._pump.scheduled_u_per_h(), now_s))
            self._ours_until_s = -math.inf

    def _runs_ours(self, now_s: float) -> bool:
        return self._status.command_id is not None if self._status else now_s < self._ours_until_s


@contextmanager
def _noted(failures: list[Exception]) -> Iterator[None]:
    """Any error at all, a bug in a pump's driver included, must leave the rest of the round to run."""
    try:
        yield
    except Exception as error:
        failures.append(error)
