"""A change and the decision that follows from it, committed together."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import Row

from controller_core import limits
from controller_core.decide import conclude, propose_many
from controller_core.decision import Case, Decision, Model, Proposal, SolveStatus
from controller_core.safety.on_board import INSULIN_DURATION_S
from controller_core.safety.sensor import STALE_S
from controller_core.therapy import Therapy
from service.cycle import window
from service.cycle.in_force import CLOCK_STEPPED, InForce, explained, in_force
from service.cycle.solver import Solver
from service.cycle.state import State, States, load
from service.metrics import Metrics
from service.settings import Settings
from service.store import decisions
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
        self.timeless = timeless  # on the simulated clock, before any request has said what time it is
        self.decide: bool | None = None  # None leaves it to what was written

    def set_therapy(self, therapy: Therapy, author: str) -> None:
        self.write.set_therapy(therapy, author, 0.0 if self.timeless else self.now_s, self.now_s)


class Loop:
    def __init__(self, store: Store, settings: Settings, metrics: Metrics) -> None:
        self.store = store
        self.settings = settings
        self.solver = Solver(settings.deadline_s, settings.cache_dir)
        self.states = States(settings.cached_patients)
        self.metrics = metrics

    def view(self, patient: str, simulated_s: float | None = None) -> View:
        with self.store.connect() as connection:
            row = patient_row(connection, patient)
            now_s = self._now_s(row, simulated_s)
            state = self.states.get(patient)
            if state is None or not state.serves(row.revision, now_s):
                state = load(connection, row, now_s, state)
                self.states.keep(state)
        return View(state._replace(row=row), now_s)

    @contextmanager
    def change(
        self, patient: str, simulated_s: float | None = None, create: bool = False
    ) -> Iterator[Change]:
        """Whatever the block writes is committed with the decision that it calls for, or not at all."""
        if not create and self.states.get(patient) is None:
            self.view(patient, simulated_s)
        if (known := self.states.get(patient)) and known.therapy:
            self.compile(known.therapy.controller)
        with self.store.write(patient, create=create, simulated_s=simulated_s) as write:
            now_s = self._now_s(write.row, simulated_s)  # under the lock, so times follow the order
            timeless = self.settings.clock == "simulated" and write.row.simulated_s is None
            change = Change(write, now_s, timeless)
            yield change
            state, decided = self._advance(write, now_s), None
            if change.decide is None:
                change.decide = _has_newest(write.new, state, now_s) or (_bears(write) and not timeless)
            if change.decide and state.therapy is not None:
                state = self._decide(write, state, now_s)
                decided = state.last
        self.states.keep(state)
        change.view = View(state, now_s)
        if decided:
            self.metrics.decided(decided.mode, decided.status)

    def compile(self, controller: str) -> None:
        self.solver.compile(controller).wait(COMPILE_WAIT_S)

    def rehearse(self, view: View, model: Model) -> None:
        """One solve without a deadline, since a model of another size has to be compiled for."""
        self.compile(model.controller)
        history, therapy, _, now_s = view.state.case(view.now_s)
        therapy = Therapy.from_json({**therapy.to_json(), "controller": model.controller})
        propose_many([Case(history, therapy, model, now_s)])

    def _now_s(self, row: Row[Any], simulated_s: float | None) -> float:
        if simulated_s is not None:
            return simulated_s
        if self.settings.clock == "simulated" and row.simulated_s is not None:
            return float(row.simulated_s)
        return round(time.time(), 6)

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
        if doubt_s := _clock_doubt_s(state, now_s):
            write.set(clock_doubt_until_s=now_s + doubt_s)
        case = state.case(now_s)
        if clock_in_doubt(write.row, now_s):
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


def clock_in_doubt(row: Row[Any], now_s: float) -> bool:
    until_s = row.clock_doubt_until_s
    return until_s is not None and until_s - INSULIN_DURATION_S - limits.MAX_FUTURE_S <= now_s < until_s


def without_clock(case: Case) -> Decision:
    decision = conclude(case, Proposal(SolveStatus.NO_DATA))
    return replace(decision, command=explained(decision.command, CLOCK_STEPPED))


def _clock_doubt_s(state: State, now_s: float) -> float:
    """When the clock steps back, insulin that was given lies in its future and is not counted.

    So nothing is raised until the clock has caught up, or that insulin has worn off.
    """
    if state.last is None or state.last.time_s <= now_s + limits.MAX_FUTURE_S:
        return 0.0
    return min(state.last.time_s - now_s, INSULIN_DURATION_S)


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
