"""A pump on a virtual person: it rounds down to its step, and is back on its schedule when a command ends."""

import secrets
from collections.abc import Callable
from itertools import count, pairwise

from controller_core import limits
from controller_core.safety.gate import round_down
from controller_core.therapy import Therapy
from device_adapters.ports import BasalCommand, Bolus, Delivery


class VirtualPump:
    def __init__(self, therapy: Therapy, now_s: Callable[[], float]) -> None:
        self._therapy, self._now_s, name = therapy, now_s, f"virtual-{secrets.token_hex(6)}"
        self._record_ids = (f"{name}:{index}" for index in count())
        self._command: BasalCommand | None = None
        self._rate_u_per_h, self._given_u = 0.0, 0.0
        self._until_s = self._summed_s = now_s()
        self._unread: list[Delivery | Bolus] = []

    def read_log(self) -> list[Delivery | Bolus]:
        records, self._unread = self._unread, []
        return records

    def scheduled_u_per_h(self) -> float:
        return self._therapy.scheduled_u_per_h(self._now_s())

    def run(self, command: BasalCommand) -> None:
        now_s = self._deliver()
        if command == self._command or command.expires_s <= now_s:
            return
        wanted = min(command.rate_u_per_h, self._therapy.max_basal_u_per_h)
        self._command, self._rate_u_per_h = command, round_down(wanted, self._therapy.pump_step_u_per_h)
        self._until_s = min(command.expires_s, now_s + 60 * limits.COMMAND_DURATION_MIN)
        duration_min, name = (self._until_s - now_s) / 60, next(self._record_ids)
        self._unread.append(Delivery(now_s, self._rate_u_per_h, duration_min, name, command.id or None))

    def bolus(self, units: float) -> float:
        self._unread.append(Bolus(self._now_s(), units, next(self._record_ids)))
        return units

    def basal_given_u(self) -> float:
        """All the basal insulin since the pump was put on."""
        self._deliver()
        return self._given_u

    def _deliver(self) -> float:
        now_s = max(self._now_s(), self._summed_s)
        ended_s = min(max(self._until_s, self._summed_s), now_s)
        pieces = [
            (self._summed_s, self._rate_u_per_h),
            *self._therapy.basal_changes(ended_s, now_s),
            (now_s, 0.0),
        ]
        self._given_u += sum(rate * (end - start) for (start, rate), (end, _) in pairwise(pieces)) / 3600
        self._summed_s = now_s
        return now_s
