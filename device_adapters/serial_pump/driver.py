"""The `Pump` port over the serial protocol. It stores nothing: the pump's log is the only record."""

import logging
import math
import re
from collections.abc import Callable
from typing import TypeVar

from controller_core.records import PumpState
from controller_core.safety.on_board import INSULIN_DURATION_S
from device_adapters.ports import BasalCommand, Bolus, Delivery, DeviceError, PumpStatus, _release
from device_adapters.serial_pump import messages
from device_adapters.serial_pump.link import Link, _NotUnderstood
from device_adapters.serial_pump.messages import MU_PER_U, Done, Entry, Log, Message, Refused, Set, State

# A request held up on the line for longer than this may have been overtaken by a newer decision.
START_WITHIN_MS = 10_000
# With less than this left, a command would have expired by the time that it arrived.
SHORTEST_RATE_MS = 1000
# The log is dated to about this; a smaller difference is the line's delay.
SYNC_TOLERANCE_MS = 1000
LOW_RESERVOIR_MU = 10_000
# The two clocks may drift apart by this share of the time that passes. A larger change is a step of ours,
# which would misdate the log for good, so it is believed only once it has lasted.
_DRIFT_SHARE, _STEP_MS, _STEP_LASTS_MS = 0.02, 15_000, 60_000
_STOPS: dict[str, PumpState] = {"stopped": "stopped", "blocked": "blocked"}

_log = logging.getLogger(__name__)
_Reply = TypeVar("_Reply", bound=Message)


class SerialPump:
    def __init__(self, link: Link, now_s: Callable[[], float]) -> None:
        self._link, self._now_s = link, now_s
        self._pump: str | None = None
        self._next_index = 0
        self._unread: list[Delivery | Bolus] = []
        self._warned_of_reservoir = False
        # Entries that could not be read, by index: the latest that each can have been written.
        self._gaps_s: dict[int, float] = {}
        self._agreed: State | None = None  # when the two clocks last agreed
        self._disputed: State | None = None  # when they ceased to

    def read_log(self) -> list[Delivery | Bolus]:
        """An entry that cannot be read is passed over and tried again. `status` tells of the gap."""
        state, now_s = self._state()
        if is_new := state.pump != self._pump:
            _log.info("Connected to pump %s.", state.pump)
            self._pump, self._next_index, self._gaps_s = state.pump, 0, {}
        if state.log_next < self._next_index:
            raise DeviceError("the pump's log has gone backwards; a new log needs a new pump id")
        if state.log_first > self._next_index:
            if not is_new:
                lost = state.log_first - self._next_index
                _log.warning("The pump overwrote %d log entries before they could be read.", lost)
            self._gaps_s[state.log_first - 1], self._next_index = now_s, state.log_first
        self._gaps_s = {index: by_s for index, by_s in self._gaps_s.items() if _acts(by_s, now_s)}
        for index in [index for index in self._gaps_s if index >= state.log_first]:
            self._read_entry(state.pump, index, now_s)
        while self._next_index < state.log_next:
            self._read_entry(state.pump, self._next_index, now_s)
            self._next_index += 1
        records, self._unread = self._unread, []
        return records

    def status(self) -> PumpStatus:
        state, now_s = self._state()
        gap = any(_acts(by_s, now_s) for by_s in self._gaps_s.values())
        return PumpStatus(
            state.pump,
            _STOPS.get(state.running, "running") if state.reservoir_mu else "empty",
            state.reservoir_mu / MU_PER_U,
            state.scheduled_mu_per_h / MU_PER_U,
            command_id=state.command,
            log_complete=state.pump == self._pump and not gap and self._disputed is None,
        )

    def scheduled_u_per_h(self) -> float:
        return self._state()[0].scheduled_mu_per_h / MU_PER_U

    def run(self, command: BasalCommand) -> None:
        state, state_s = self._state()
        if state.running in _STOPS:
            cause = "its reservoir is empty" if state.reservoir_mu == 0 else "resume it on the pump"
            raise DeviceError(f"the pump is {state.running} and gives no insulin: {cause}")
        # The pump read its clock before `state_s`, so an error here can only end the rate early.
        left_ms = min(math.floor(1000 * (command.expires_s - state_s)), messages.LONGEST_RATE_MS)
        if left_ms < SHORTEST_RATE_MS:
            return
        # The tiny addition is for rates such as 1.005, which are a hair less in binary.
        wanted = min(math.floor(command.rate_u_per_h * MU_PER_U + 1e-6), state.max_mu_per_h)
        if self._pump not in (None, state.pump) or self._disputed:  # swapped in this very round, or misdated
            wanted = min(wanted, state.scheduled_mu_per_h)
        request = Set(
            pump=state.pump,
            sequence=state.sequence + 1,
            rate_mu_per_h=wanted - wanted % state.step_mu_per_h,
            start_by_ms=state.clock_ms + min(START_WITHIN_MS, left_ms),
            until_ms=state.clock_ms + left_ms,
            command=command.id if re.fullmatch(messages.NAME, command.id) else None,
        )
        if not _is_running(request, state):
            fresh_until_s = self._now_s() + (request.start_by_ms - state.clock_ms) / 1000
            self._ask(request, Done, lambda: self._now_s() < fresh_until_s)

    def release(self) -> None:
        """Ends the running command. It is timed by this driver's clock, which the caller's may be behind."""
        state, now_s = self._state()
        self.run(_release(state.scheduled_mu_per_h / MU_PER_U, now_s))

    def _read_entry(self, pump: str, index: int, now_s: float) -> None:
        try:
            entry = self._link.ask(Log(pump=pump, index=index))
        except _NotUnderstood:
            entry = None
        if isinstance(entry, Entry) and entry.index == index:
            self._unread.append(record := _record(pump, entry))
            self._gaps_s.pop(index, None)
            for earlier in (earlier for earlier in self._gaps_s if earlier < index):
                self._gaps_s[earlier] = min(self._gaps_s[earlier], record.time_s)
        elif index not in self._gaps_s:
            _log.warning("Log entry %d cannot be read, so basal is not raised while it may act.", index)
            self._gaps_s[index] = now_s

    def _state(self) -> tuple[State, float]:
        """The pump's state and when it arrived. Corrects the dates that the pump writes in its log."""
        state = self._ask(messages.Status(), State)
        now_s = self._now_s()
        if state.version != messages.VERSION:
            raise DeviceError(
                f"the pump speaks protocol {state.version}, and this adapter {messages.VERSION}"
            )
        offset_ms = round(1000 * now_s) - state.clock_ms
        change_ms = 0 if state.offset_ms is None else offset_ms - state.offset_ms
        if self._is_step(state, change_ms):
            now_s -= max(change_ms, 0) / 1000  # by the earlier clock, so that no cut is taken for expired
        elif state.offset_ms is None or abs(change_ms) > SYNC_TOLERANCE_MS:
            self._ask(messages.Sync(pump=state.pump, offset_ms=offset_ms), Done)
        low = state.reservoir_mu < LOW_RESERVOIR_MU
        if low and not self._warned_of_reservoir:
            _log.warning("The reservoir is down to %.1f U.", state.reservoir_mu / MU_PER_U)
        self._warned_of_reservoir = low
        return state, now_s

    def _is_step(self, state: State, change_ms: int) -> bool:
        """Whether our clock has jumped against the pump's, and too lately to be believed."""

        def since_ms(earlier: State | None) -> int:
            return state.clock_ms - earlier.clock_ms if earlier and earlier.pump == state.pump else 0

        drifted = abs(change_ms) <= _STEP_MS + _DRIFT_SHARE * since_ms(self._agreed)
        if drifted or since_ms(self._disputed) >= _STEP_LASTS_MS:
            self._agreed, self._disputed = state, None
        elif self._disputed is None or self._disputed.pump != state.pump:
            _log.warning("This machine's clock is %+.0f s from the pump's log.", change_ms / 1000)
            self._disputed = state
        return self._disputed is not None

    def _ask(self, request: Message, kind: type[_Reply], wanted: Callable[[], bool] = lambda: True) -> _Reply:
        reply = self._link.ask(request, wanted)
        if isinstance(reply, kind):
            return reply
        why = reply.why if isinstance(reply, Refused) else f"it answered {type(reply).__name__.upper()}"
        raise DeviceError(f"the pump refused {type(request).__name__.upper()}: {why}")


def _acts(time_s: float, now_s: float) -> bool:
    return now_s < time_s + INSULIN_DURATION_S


def _is_running(request: Set, state: State) -> bool:
    same = (state.command, state.rate_mu_per_h) == (request.command, request.rate_mu_per_h)
    return same and state.until_ms is not None and abs(state.until_ms - request.until_ms) < START_WITHIN_MS


def _record(pump: str, entry: Entry) -> Delivery | Bolus:
    """The same entry always gives the same record, so the service counts a second report once."""
    time_s, amount, record_id = entry.utc_ms / 1000, entry.amount / MU_PER_U, f"{pump}:{entry.index}"
    if entry.event == "bolus":
        return Bolus(time_s, amount, record_id)
    return Delivery(time_s, amount, entry.duration_ms / 60_000, record_id, entry.command)
