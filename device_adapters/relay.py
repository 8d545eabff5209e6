"""Carries records from devices to the service, and its command to a pump."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from device_adapters.client import ServiceClient, ServiceError
from device_adapters.ports import BasalCommand, Bolus, Delivery, Meal, Pump, Reading, Record

BATCH = 500
# Insulin goes first, and the reading last: no decision on the way then counts on food without its bolus.
_ORDER = (Delivery, Bolus, Meal, Reading)
_ALREADY_STORED, _INVALID = 409, 422

_log = logging.getLogger(__name__)


class Outbox:
    """Keeps each record until the service has stored it or refused it for good."""

    def __init__(self, client: ServiceClient) -> None:
        self._client = client
        self._waiting: dict[type, list[Record]] = {kind: [] for kind in _ORDER}

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            self._waiting[type(record)].append(record)

    def flush(self) -> None:
        for waiting in self._waiting.values():
            while waiting:
                self._send(waiting[:BATCH])
                del waiting[:BATCH]

    def _send(self, records: list[Record]) -> None:
        """One bad record must not hold back the rest, so a refused batch is halved until it is found."""
        try:
            self._client.send(records)
        except ServiceError as error:
            if error.status not in (_ALREADY_STORED, _INVALID):
                raise
            if len(records) == 1:
                _log.warning("Could not report %s: %s", records[0], error)
                return
            self._send(records[: len(records) // 2])
            self._send(records[len(records) // 2 :])


class PumpRelay:
    def __init__(self, client: ServiceClient, pump: Pump, outbox: Outbox | None = None) -> None:
        self._client, self._pump, self._outbox = client, pump, outbox or Outbox(client)

    def step(self) -> BasalCommand:
        """Reports what the pump did, hands it the command in force, and reports what it made of that.

        Raises `ServiceError` or `DeviceError`; the next step takes up where this one stopped.
        """
        try:
            self._report()
        except ServiceError:
            # The command was decided without some insulin that went in: it may cut, but not raise.
            command = self._client.basal()
            self._run(
                replace(command, rate_u_per_h=min(command.rate_u_per_h, self._pump.scheduled_u_per_h()))
            )
            raise
        command = self._client.basal()
        self._run(command)
        self._report()
        return command

    def _run(self, command: BasalCommand) -> None:
        if not command.advisory and command.expires_s > self._client.now_s():
            self._pump.run(command)

    def _report(self) -> None:
        self._outbox.add(self._pump.read_log())
        self._outbox.flush()
