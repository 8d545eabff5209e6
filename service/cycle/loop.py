"""A change and the decision that follows from it, committed together."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sqlalchemy import Row

from controller_core import limits
from controller_core.decide import conclude
from controller_core.decision import Mode, Proposal, SolveStatus
from controller_core.safety.sensor import STALE_S
from controller_core.therapy import Therapy
from service.cycle import window
from service.cycle._unsaved import Unsaved
from service.cycle.clock import Clock, in_doubt, without_clock
from service.cycle.in_force import InForce, in_force
from service.cycle.solver import Solver
from service.cycle.state import State, States, load
from service.errors import Unavailable
from service.metrics import Metrics
from service.settings import Settings
from service.store import decisions
from service.store._erase import erase
from service.store.models import InUse
from service.store.record import RecordRow
from service.store.store import Store, patient_row
from service.store.write import Write

# How long a change waits, before it takes any lock, for its controller to compile.
COMPILE_WAIT_S = 60.0
# A reading this recent is as new as any, even if a clock that runs ahead has stamped a later one.
JUST_NOW_S = 60.0
_CREEP_SHARE = 0.9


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
        if _has_newest(self.write.new, state, self.now_s):
            return True
        return not self.timeless and (_bears(self.write) or _objected_to(state, self.now_s))


class Loop:
    def __init__(self, store: Store, settings: Settings, metrics: Metrics) -> None:
        self.store = store
        self.settings = settings
        self.solver = Solver(settings.deadline_s, settings.cache_dir)
        self.states = States(settings.cached_patients)
        self.metrics = metrics
        self.clock = Clock(settings.clock == "simulated")
        self._unsaved = Unsaved(settings.cache_dir / "unsaved", store.url.render_as_string())
        # Each is given the patient after every commit, and must return at once.
        self.watchers: list[Callable[[View], None]] = []

    def view(self, patient: str, simulated_s: float | None = None) -> View:
        with self.store.connect() as connection:
            row = patient_row(connection, patient)
            now_s = self.clock.now_s(row, simulated_s)
            state = self._cached(row)
            if state is None or not state.serves(row.revision, now_s):
                state = load(connection, row, now_s, state)
                self.states.keep(state)
        return self._view(state._replace(row=row), now_s)

    @contextmanager
    def change(
        self, patient: str, simulated_s: float | None = None, create: bool = False
    ) -> Iterator[Change]:
        """Whatever the block writes is committed with the decision that it calls for, or not at all."""
        unsaved_s = self._unsaved.since_s(patient)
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
            self._unsaved.note(patient, self.clock.now_s(known.row if known else None, simulated_s))
            raise
        self.states.keep(state)
        if state.last and state.last.revision == write.revision:
            if self._unsaved.since_s(patient) == unsaved_s:  # or another was refused meanwhile
                self._unsaved.clear(patient)
            self.metrics.decided(state.last.mode, state.last.status)
        change.view = self._view(state, now_s)
        for watcher in self.watchers:
            watcher(change.view)

    def erase(self, patient: str) -> None:
        erase(self.store, patient)
        self.states.drop(patient)
        self._unsaved.clear(patient)

    def _cached(self, row: Row[Any]) -> State | None:
        state = self.states.get(row.id)
        return state if state and state.row.generation == row.generation else None

    def _view(self, state: State, now_s: float) -> View:
        unsaved_s = self._unsaved.since_s(state.row.id)
        if unsaved_s is not None and state.last and state.last.time_s > unsaved_s + 0.001:  # on another host
            unsaved_s = None
        return View(state._replace(unsaved=unsaved_s is not None), now_s)

    def compile(self, controller: str, in_use: InUse | None = None) -> None:
        self.solver.compile(controller, in_use).wait(COMPILE_WAIT_S)

    def _advance(self, write: Write, now_s: float) -> State:
        state = self._cached(write.row)
        plain = not (write.revised or write.reload) and all(map(window.is_plain, write.new))
        if state is None or not plain or not state.serves(write.revision - 1, now_s):
            return load(write.connection, write.row, now_s, state)
        history = window.with_records(state.history, write.new)
        if write.pump_reports:
            history = window.with_pump_reports(history, write.pump_reports)
        if len(write.new) > 1:
            history = window.cut(history, state.start_s)
        return state._replace(row=write.row, history=history).trimmed(now_s)

    def _decide(self, write: Write, state: State, now_s: float) -> State:
        if write.row.outdated:
            write.set(outdated=False)
        if state.last and (until_s := self.clock.doubt_until_s(state.last.time_s, now_s)):
            write.set(clock_doubt_until_s=until_s)
        case = state.case(now_s)
        started = time.perf_counter()
        proposal = self.solver.propose(write.patient, case)
        decision = without_clock(case, proposal) if in_doubt(write.row, now_s) else conclude(case, proposal)
        self.metrics.solve_seconds.observe(time.perf_counter() - started)
        model_id = state.model.id if state.model and state.model.model else None
        stored = decisions.pack(decision, write.revision, model_id)
        decisions.save(write.connection, write.patient, stored, now_s in state.history.commands.time_s)
        history = window.with_command(state.history, now_s, stored.rate_u_per_h, stored.duration_min)
        return state._replace(row=write.row, history=history, last=stored)


def _bears(write: Write) -> bool:
    """A delivery does not: it answers a command, and deciding on it would never end."""
    return write.revised or any(record.kind not in ("reading", "delivery") for record in write.new)


def _objected_to(state: State, now_s: float) -> bool:
    """Whether the gate, knowing what was just written, would hold back the command in force.

    So no record gets around the gate by arriving late or out of order.
    """
    if state.last is None:
        return False
    command, case = in_force(state, now_s).command, state.case(now_s)
    again = conclude(case, Proposal(SolveStatus.SOLVED, command.rate_u_per_h)).command
    if command.mode == Mode.CLOSED_LOOP and again.mode != Mode.CLOSED_LOOP:
        return True
    # The limit on insulin on board creeps down as a raise runs, which can wait for the next reading.
    creeps = again.reasons[0].code == "max_iob" and again.rate_u_per_h > _CREEP_SHARE * command.rate_u_per_h
    ends_raise = again.rate_u_per_h <= case.therapy.scheduled_u_per_h(now_s)
    return again.rate_u_per_h < command.rate_u_per_h and (ends_raise or not creeps)


def _has_newest(new: Sequence[RecordRow], state: State, now_s: float) -> bool:
    newest_s = max((record.time_s for record in new if record.kind == "reading"), default=0.0)
    if newest_s < now_s - STALE_S:
        return False
    known_s = state.history.readings.between(now_s - STALE_S, now_s + limits.MAX_FUTURE_S).time_s
    if not len(known_s):
        return False
    return bool(newest_s >= (known_s[-1] if known_s[-1] <= now_s else now_s - JUST_NOW_S))
