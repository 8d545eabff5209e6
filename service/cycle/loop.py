"""A change and the decision that follows from it, committed together."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from controller_core import limits
from controller_core.decide import conclude
from controller_core.safety.sensor import STALE_S
from controller_core.therapy import Therapy
from service.cycle import window
from service.cycle.clock import Clock, in_doubt, without_clock
from service.cycle.in_force import InForce, in_force
from service.cycle.solver import Solver
from service.cycle.state import State, States, load
from service.errors import Unavailable
from service.metrics import Metrics
from service.settings import Settings
from service.store import decisions
from service.store.models import InUse
from service.store.record import Record
from service.store.store import Store, patient_row
from service.store.write import Write

# How long a change waits, before it takes any lock, for its controller to compile.
COMPILE_WAIT_S = 60.0
# A reading this recent is as new as any, even if a clock that runs ahead has stamped a later one.
JUST_NOW_S = 60.0


class View(NamedTuple):
    """A patient at one moment."""

    state: State
    now_s: float

    def in_force(self) -> InForce:
        return in_force(self.state, self.now_s)


class Change:
    """`write` changes the store. When the block has ended, `view` is the patient after the commit."""

    view: View

    def __init__(self, write: Write, now_s: float, timeless: bool) -> None:
        self.write = write
        self.now_s = now_s
        self.timeless = timeless
        self.decide: bool | None = None  # None leaves it to what was written

    def set_therapy(self, therapy: Therapy, author: str) -> None:
        self.write.set_therapy(therapy, author, 0.0 if self.timeless else self.now_s, self.now_s)

    def calls_for_decision(self, state: State) -> bool:
        if state.therapy is None or self.decide is not None:
            return state.therapy is not None and bool(self.decide)
        return _has_newest(self.write.new, state, self.now_s) or (_bears(self.write) and not self.timeless)


class Loop:
    def __init__(self, store: Store, settings: Settings, metrics: Metrics) -> None:
        self.store = store
        self.settings = settings
        self.solver = Solver(settings.deadline_s, settings.cache_dir)
        self.states = States(settings.cached_patients)
        self.metrics = metrics
        self.clock = Clock(settings.clock == "simulated")
        # When a patient's change last failed to be stored. It may have been a bolus or a low reading.
        self._unsaved_s: dict[str, float] = {}

    def view(self, patient: str, simulated_s: float | None = None) -> View:
        with self.store.connect() as connection:
            row = patient_row(connection, patient)
            now_s = self.clock.now_s(row, simulated_s)
            state = self.states.get(patient)
            if state is None or not state.serves(row.revision, now_s):
                state = load(connection, row, now_s, state)
                self.states.keep(state)
        return self._view(state._replace(row=row), now_s)

    @contextmanager
    def change(
        self, patient: str, simulated_s: float | None = None, create: bool = False
    ) -> Iterator[Change]:
        """Whatever the block writes is committed with the decision that it calls for, or not at all."""
        try:
            if not create and self.states.get(patient) is None:
                self.view(patient, simulated_s)
            if (known := self.states.get(patient)) and known.therapy:
                self.compile(known.therapy.controller, known.model)
            with self.store.write(patient, create=create, simulated_s=simulated_s) as write:
                now_s = self.clock.now_s(write.row, simulated_s)  # under the lock, so times follow the order
                change = Change(write, now_s, self.clock.timeless(write.row))
                yield change
                state = self._advance(write, now_s)
                if change.calls_for_decision(state):
                    state = self._decide(write, state, now_s)
        except Unavailable:
            known = self.states.get(patient)
            self._unsaved_s[patient] = self.clock.now_s(known.row if known else None, simulated_s)
            raise
        self.states.keep(state)
        if state.last and state.last.revision == write.revision:
            self._unsaved_s.pop(patient, None)
            self.metrics.decided(state.last.mode, state.last.status)
        change.view = self._view(state, now_s)

    def _view(self, state: State, now_s: float) -> View:
        unsaved_s = self._unsaved_s.get(state.row.id)
        if unsaved_s is not None and state.last and state.last.time_s > unsaved_s:  # by another worker
            unsaved_s = None
        return View(state._replace(unsaved=unsaved_s is not None), now_s)

    def compile(self, controller: str, in_use: InUse | None = None) -> None:
        self.solver.compile(controller, in_use).wait(COMPILE_WAIT_S)

    def _advance(self, write: Write, now_s: float) -> State:
        state = self.states.get(write.patient)
        plain = not write.revised and all(record.kind != "override" for record in write.new)
        if state is None or not plain or not state.serves(write.revision - 1, now_s):
            return load(write.connection, write.row, now_s, state)
        history = window.with_records(state.history, write.new)
        if len(write.new) > 1:
            history = window.cut(history, state.start_s)
        return state._replace(row=write.row, history=history).trimmed(now_s)

    def _decide(self, write: Write, state: State, now_s: float) -> State:
        if write.row.outdated:
            write.set(outdated=False)
        if state.last and (until_s := self.clock.doubt_until_s(state.last.time_s, now_s)):
            write.set(clock_doubt_until_s=until_s)
        case = state.case(now_s)
        if in_doubt(write.row, now_s):
            decision = without_clock(case)
        else:
            started = time.perf_counter()
            decision = conclude(case, self.solver.propose(write.patient, case))
            self.metrics.solve_seconds.observe(time.perf_counter() - started)
        model_id = state.model.id if state.model and state.model.model else None
        stored = decisions.pack(decision, write.revision, model_id)
        decisions.save(write.connection, write.patient, stored, now_s in state.history.commands.time_s)
        history = window.with_command(state.history, now_s, stored.rate_u_per_h, stored.duration_min)
        return state._replace(row=write.row, history=history, last=stored)


def _bears(write: Write) -> bool:
    """A delivery does not: it answers a command, and deciding on it would never end."""
    return write.revised or any(record.kind not in ("reading", "delivery") for record in write.new)


def _has_newest(new: Sequence[Record], state: State, now_s: float) -> bool:
    newest_s = max((record.time_s for record in new if record.kind == "reading"), default=0.0)
    if newest_s < now_s - STALE_S:
        return False
    known_s = state.history.readings.between(now_s - STALE_S, now_s + limits.MAX_FUTURE_S).time_s
    if not len(known_s):
        return False
    return bool(newest_s >= (known_s[-1] if known_s[-1] <= now_s else now_s - JUST_NOW_S))
