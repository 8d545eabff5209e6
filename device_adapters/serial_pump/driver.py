"""The `Pump` port over the serial protocol. It stores nothing: the pump's log is the only record."""

import logging
import math
import re
from collections.abc import Callable
from typing import TypeVar

from device_adapters.ports import BasalCommand, Bolus, Delivery, DeviceError
from device_adapters.serial_pump import messages
from device_adapters.serial_pump.link import Link
from device_adapters.serial_pump.messages import MU_PER_U, Done, Entry, Log, Message, Refused, Set, State

# A request held up on the line for longer than this may have been overtaken by a newer decision.
START_WITHIN_MS = 10_000
# With less than this left, a command would have expired by the time that it arrived.
SHORTEST_RATE_MS = 1000
# The log is dated to about this; a smaller difference is the line's delay.
SYNC_TOLERANCE_MS = 1000
LOW_RESERVOIR_MU = 10_000

_log = logging.getLogger(__name__)
_Reply = TypeVar("_Reply", bound=Message)


class SerialPump:
    def __init__(self, link: Link, now_s: Callable[[], float]) -> None:
        self._link, self._now_s = link, now_s
        self._pump: str | None = None
        self._next_index = 0
        self._unread: list[Delivery | Bolus] = []
        self._warned_of_reservoir = False

    def read_log(self) -> list[Delivery | Bolus]:
        state, _ = self._state()
        if state.pump != self._pump:
            _log.info("Connected to pump %s.", state.pump)
            self._pump, self._next_index = state.pump, state.log_first
        if state.log_next < self._next_index:
            raise DeviceError("the pump's log has gone backwards; a new log needs a new pump id")
        if state.log_first > self._next_index:
            lost, self._next_index = state.log_first - self._next_index, state.log_first
            _log.warning("The pump overwrote %d log entries before they could be read.", lost)
        while self._next_index < state.log_next:
            entry = self._ask(Log(pump=state.pump, index=self._next_index), Entry)
            if entry.index != self._next_index:
                raise DeviceError(f"the pump sent log entry {entry.index} for {self._next_index}")
            self._unread.append(_record(state.pump, entry))
            self._next_index += 1
        records, self._unread = self._unread, []
        return records

    def scheduled_u_per_h(self) -> float:
        return self._state()[0].scheduled_mu_per_h / MU_PER_U

    def run(self, command: BasalCommand) -> None:
        state, state_s = self._state()
        if state.running == "stopped":
            cause = "its reservoir is empty" if state.reservoir_mu == 0 else "resume it on the pump"
            raise DeviceError(f"the pump is stopped and gives no insulin: {cause}")
        # The pump read its clock before `state_s`, so an error here can only end the rate early.
        left_ms = min(math.floor(1000 * (command.expires_s - state_s)), messages.LONGEST_RATE_MS)
        if left_ms < SHORTEST_RATE_MS:
            return
        # The tiny addition is for rates such as 1.005, which are a hair less in binary.
        wanted = min(math.floor(command.rate_u_per_h * MU_PER_U + 1e-6), state.max_mu_per_h)
        request = Set(
            pump=state.pump,
            sequence=state.sequence + 1,
            rate_mu_per_h=wanted - wanted % state.step_mu_per_h,
            start_by_ms=state.clock_ms + min(START_WITHIN_MS, left_ms),
            until_ms=state.clock_ms + left_ms,
            command=command.id if re.fullmatch(messages.NAME, command.id) else None,
        )
        if not _is_running(request, state):
            fresh_until_s = state_s + (request.start_by_ms - state.clock_ms) / 1000
            self._ask(request, Done, lambda: self._now_s() < fresh_until_s)

    def _state(self) -> tuple[State, float]:
        """The pump's state and when it arrived. Corrects the dates that the pump writes in its log."""
        state = self._ask(messages.Status(), State)
        now_s = self._now_s()
        if state.version != messages.VERSION:
            raise DeviceError(
                f"the pump speaks protocol {state.version}, and this adapter {messages.VERSION}"
            )
        offset_ms = round(1000 * now_s) - state.clock_ms
        if state.offset_ms is None or abs(state.offset_ms - offset_ms) > SYNC_TOLERANCE_MS:
            self._ask(messages.Sync(pump=state.pump, offset_ms=offset_ms), Done)
        low = state.reservoir_mu < LOW_RESERVOIR_MU
        if low and not self._warned_of_reservoir:
            _log.warning("The reservoir is down to %.1f U.", state.reservoir_mu / MU_PER_U)
        self._warned_of_reservoir = low
        return state, now_s

    def _ask(self, request: Message, kind: type[_Reply], wanted: Callable[[], bool] = lambda: True) -> _Reply:
        reply = self._link.ask(request, wanted)
        if isinstance(reply, kind):
            return reply
        why = reply.why if isinstance(reply, Refused) else f"it answered {type(reply).__name__.upper()}"
        raise DeviceError(f"the pump refused {type(request).__name__.upper()}: {why}")


def _is_running(request: Set, state: State) -> bool:
    same = (state.command, state.rate_mu_per_h) == (request.command, request.rate_mu_per_h)
    return same and state.until_ms is not None and abs(state.until_ms - request.until_ms) < START_WITHIN_MS


def _record(pump: str, entry: Entry) -> Delivery | Bolus:
    """The same entry always gives the same record, so the service counts a second report once."""
    time_s, amount, record_id = entry.utc_ms / 1000, entry.amount / MU_PER_U, f"{pump}:{entry.index}"
    if entry.event == "bolus":
        return Bolus(time_s, amount, record_id)
    return Delivery(time_s, amount, entry.duration_ms / 60_000, record_id, entry.command)
