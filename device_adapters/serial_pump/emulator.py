"""The pump's end of the protocol: what firmware has to do, with the motor replaced by a sum."""

import logging
import secrets
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from controller_core.therapy import Schedule
from device_adapters.serial_pump import messages
from device_adapters.serial_pump.messages import LONGEST_RATE_MS, MU_PER_U, Done, Entry, Message, Refused, Set

HOUR_MS, DAY_MS = 3_600_000, 86_400_000

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PumpSettings:
    """`midnight_ms` is a reading of the pump's clock at which its schedule starts a day."""

    basal_u_per_h: Schedule
    max_basal_u_per_h: float = 5.0
    step_u_per_h: float = 0.025
    reservoir_u: float = 200.0
    midnight_ms: int = 0
    log_entries: int = 1024


class EmulatedPump:
    """`answer` is the serial side; the other public methods are the pump's buttons. Safe across threads."""

    def __init__(self, settings: PumpSettings, clock_ms: Callable[[], int]) -> None:
        self.id = f"emulator-{secrets.token_hex(6)}"
        self._settings, self._clock_ms, self._lock = settings, clock_ms, threading.Lock()
        self._max_mu_per_h = round(settings.max_basal_u_per_h * MU_PER_U)
        self._step_mu_per_h = round(settings.step_u_per_h * MU_PER_U)
        self._now_ms = clock_ms()
        self._offset_ms: int | None = None
        self._reservoir_mu, self._basal_mu = settings.reservoir_u * MU_PER_U, 0.0
        self._last_set: Set | None = None
        self._temporary: Set | None = None
        self._stopped_until_ms: int | None = None
        self._stopped_as: Literal["stopped", "blocked"] = "stopped"
        self._entries: deque[Entry] = deque(maxlen=settings.log_entries)
        self._log_next = 0

    def answer(self, request: Message | None) -> Message:
        with self._up_to_date():
            if isinstance(request, messages.Status):
                return self._state()
            if not isinstance(request, messages.Sync | Set | messages.Log):
                return Refused(why="malformed")
            if request.pump != self.id:
                return Refused(why="other_pump")
            if isinstance(request, messages.Sync):
                return self._sync(request.offset_ms)
            if self._offset_ms is None:
                return Refused(why="not_synced")
            return self._set(request) if isinstance(request, Set) else self._entry(request.index)

    def basal_given_u(self) -> float:
        with self._up_to_date():
            return self._basal_mu / MU_PER_U

    def reservoir_u(self) -> float:
        with self._up_to_date():
            return self._reservoir_mu / MU_PER_U

    def bolus(self, units: float) -> float:
        """Gives what it can of a bolus, and returns that."""
        with self._up_to_date():
            given_mu = int(min(units * MU_PER_U + 1e-6, self._reservoir_mu))
            if self._stopped_until_ms is not None or given_mu <= 0:
                return 0.0
            self._reservoir_mu -= given_mu
            self._write("bolus", given_mu)
            return given_mu / MU_PER_U

    def stop(self) -> None:
        with self._up_to_date():
            self._stop()

    def block(self) -> None:
        """Stops as on an occlusion alarm."""
        with self._up_to_date():
            self._stopped_as = "blocked"
            self._stop()

    def resume(self, reservoir_u: float | None = None) -> None:
        """Back to the schedule, as after a stop, a refill or a power cut."""
        with self._up_to_date():
            if reservoir_u is not None:
                self._reservoir_mu = reservoir_u * MU_PER_U
            self._temporary = self._stopped_until_ms = None
            self._stopped_as = "stopped"
            self._write("schedule")

    def _state(self) -> messages.State:
        temporary, stopped = self._temporary, self._stopped_until_ms is not None
        return messages.State(
            version=messages.VERSION,
            pump=self.id,
            clock_ms=self._now_ms,
            offset_ms=self._offset_ms,
            sequence=self._last_set.sequence if self._last_set else 0,
            log_first=self._log_next - len(self._entries),
            log_next=self._log_next,
            running=self._stopped_as if stopped else "temporary" if temporary else "schedule",
            rate_mu_per_h=self._rate()[0],
            until_ms=temporary.until_ms if temporary else None,
            command=temporary.command if temporary else None,
            scheduled_mu_per_h=self._scheduled()[0],
            max_mu_per_h=self._max_mu_per_h,
            step_mu_per_h=self._step_mu_per_h,
            reservoir_mu=int(self._reservoir_mu),
        )

    def _sync(self, offset_ms: int) -> Message:
        if not 0 <= self._now_ms + offset_ms < 10**13 // 2:
            return Refused(why="malformed")
        if self._offset_ms is None:  # until now, entries were dated by the bare clock
            for place, entry in enumerate(list(self._entries)):
                self._entries[place] = entry.model_copy(update={"utc_ms": max(entry.utc_ms + offset_ms, 0)})
        self._offset_ms = offset_ms
        return Done()

    def _set(self, request: Set) -> Message:
        if request == self._last_set:
            return Done()
        objections = {
            "sequence": request.sequence != (self._last_set.sequence if self._last_set else 0) + 1,
            "stopped": self._stopped_until_ms is not None,
            "expired": self._now_ms > request.start_by_ms or self._now_ms >= request.until_ms,
            "too_long": request.until_ms - self._now_ms > LONGEST_RATE_MS,
            "rate": request.rate_mu_per_h > self._max_mu_per_h or request.rate_mu_per_h % self._step_mu_per_h,
        }
        for why, holds in objections.items():
            if holds:
                return Refused(why=why)
        self._last_set = self._temporary = request
        self._write("temporary", request.rate_mu_per_h, request.until_ms - self._now_ms, request.command)
        return Done()

    def _entry(self, index: int) -> Message:
        place = index - (self._log_next - len(self._entries))
        return self._entries[place] if 0 <= place < len(self._entries) else Refused(why="no_entry")

    def _stop(self) -> None:
        """A stop is logged half an hour at a time, so that the log never claims much of the future."""
        self._temporary, self._stopped_until_ms = None, self._now_ms + LONGEST_RATE_MS
        self._write("stopped", 0, LONGEST_RATE_MS)

    def _write(self, event: str, amount: int = 0, duration_ms: int = 0, command: str | None = None) -> None:
        earliest_ms = self._entries[-1].utc_ms + 1 if self._entries else 0
        utc_ms = max(self._now_ms + (self._offset_ms or 0), earliest_ms)
        fields = {"event": event, "amount": amount, "duration_ms": duration_ms, "command": command}
        self._entries.append(Entry.model_validate({"index": self._log_next, "utc_ms": utc_ms, **fields}))
        self._log_next += 1
        what = {"bolus": "{:g} U", "schedule": "resumed"}.get(event, "{:g} U/h for {:.1f} min")
        what = what.format(amount / MU_PER_U, duration_ms / 60_000)
        _log.info("%s: %s; %.1f U left", event.capitalize(), what, self._reservoir_mu / MU_PER_U)

    def _scheduled(self) -> tuple[int, int]:
        """The scheduled rate, and the clock when it next changes."""
        schedule, of_day_ms = (
            self._settings.basal_u_per_h,
            (self._now_ms - self._settings.midnight_ms) % DAY_MS,
        )
        wait_ms = min((1000 * start_s - of_day_ms - 1) % DAY_MS + 1 for start_s in schedule.starts_s)
        return round(schedule.at(of_day_ms / 1000) * MU_PER_U), self._now_ms + wait_ms

    def _rate(self) -> tuple[int, int]:
        if self._stopped_until_ms is not None:
            return 0, self._stopped_until_ms
        if self._temporary:
            return self._temporary.rate_mu_per_h, self._temporary.until_ms
        return self._scheduled()

    @contextmanager
    def _up_to_date(self) -> Iterator[None]:
        """Takes the lock, and first delivers all that was due since the last look at the clock."""
        with self._lock:
            target_ms = self._clock_ms()
            while self._now_ms < target_ms:
                rate, change_ms = self._rate()
                span_ms = min(change_ms, target_ms) - self._now_ms
                given_mu = min(rate * span_ms / HOUR_MS, self._reservoir_mu)
                self._reservoir_mu -= given_mu
                self._basal_mu += given_mu
                runs_dry = rate > 0 and self._reservoir_mu == 0
                self._now_ms += round(given_mu / rate * HOUR_MS) if runs_dry else span_ms
                if runs_dry or self._now_ms == self._stopped_until_ms:
                    self._stop()
                elif self._temporary and self._now_ms >= self._temporary.until_ms:
                    self._temporary = None
            yield
