"""What the service holds in memory about a patient. It is right for exactly one revision."""

import math
import threading
from collections import OrderedDict
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row

from controller_core import limits
from controller_core.decision import DECISION_WINDOW_S, Case
from controller_core.records import History
from controller_core.therapy import Therapy
from service.cycle import window
from service.store import decisions, models
from service.store.history import Reader
from service.store.store import unknown_patient
from service.times import LATEST_S

# Kept beyond the window, so that a request a little out of order needs no reload.
SLACK_S = 3600.0


class State(NamedTuple):
    """`row` is the patient's row. `history` holds everything from `start_s` on."""

    row: Row[Any]
    start_s: float
    history: History
    therapy: Therapy | None
    model: models.InUse | None
    last: decisions.Stored | None
    unsaved: bool = False  # a change after `last` could not be stored
    # Outside this span, other pieces of an extended bolus are due than those in `history`.
    pieces_s: tuple[float, float] = (-math.inf, math.inf)

    def require_therapy(self) -> Therapy:
        if self.therapy is None:
            raise unknown_patient(self.row.id)
        return self.therapy

    def case(self, now_s: float) -> Case:
        history, model = window.for_decision(self.history, now_s), self.model.model if self.model else None
        if self.model and model:
            history = replace(history, model_since_s=self.model.since_s)
        return Case(history, self.require_therapy(), model, now_s)

    def serves(self, revision: int, now_s: float) -> bool:
        if not self.pieces_s[0] <= now_s < self.pieces_s[1]:
            return False
        return self.row.revision == revision and self.start_s <= now_s - DECISION_WINDOW_S - SLACK_S / 2

    def trimmed(self, now_s: float) -> "State":
        start_s = now_s - DECISION_WINDOW_S - SLACK_S
        if start_s < self.start_s + SLACK_S:
            return self
        return self._replace(start_s=start_s, history=window.cut(self.history, start_s))


def load(connection: Connection, row: Row[Any], now_s: float, before: State | None) -> State:
    start_s = now_s - DECISION_WINDOW_S - SLACK_S
    reader = Reader(connection, row.id, row.revision)
    history, therapy = reader.history(start_s, LATEST_S, limits.MAX_WINDOW_ROWS, now_s)
    model = None
    if therapy is not None:
        loaded = before.model if before else None
        model = models.in_use(connection, row.id, row.revision, therapy.controller, loaded)
    last = decisions.newest(connection, row.id, row.revision)
    return State(row, start_s, history, therapy, model, last, pieces_s=reader.between_pieces_s(now_s))


class States:
    """The most recently used states."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._states: OrderedDict[str, State] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._states)

    def get(self, patient: str) -> State | None:
        return self._states.get(patient)

    def drop(self, patient: str) -> None:
        with self._lock:
            self._states.pop(patient, None)

    def keep(self, state: State) -> None:
        with self._lock:
            self._states[state.row.id] = state
            self._states.move_to_end(state.row.id)
            if len(self._states) > self._capacity:
                self._states.popitem(last=False)
