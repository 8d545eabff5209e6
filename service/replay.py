"""Making stored decisions again, each from what was known at its revision."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

from sqlalchemy import func, select

from controller_core import limits
from controller_core.decide import conclude, propose_many
from controller_core.decision import DECISION_WINDOW_S, Case, Decision, Model, Proposal, SolveStatus
from service._release import FIRST_RELEASE, release
from service.cycle import window
from service.cycle.clock import without_clock
from service.cycle.in_force import CLOCK_STEPPED
from service.store import decisions, models, tables
from service.store.history import Reader
from service.store.store import Store

# Another processor or library version may differ in the last digits.
TOLERANCE = 1e-6
_PAGE = 500
_c = tables.decisions.c


class Replayed(NamedTuple):
    """`differences` maps a field to (stored, now). `gate_only`: the controller gave no answer back then."""

    stored: decisions.Stored
    differences: dict[str, tuple[object, object]]
    gate_only: bool

    @property
    def other_release(self) -> str | None:
        """The release that made the decision, unless it is this one."""
        made_by = self.stored.release or FIRST_RELEASE
        return None if made_by == release() else made_by


def count(store: Store, patient: str, start_s: float, end_s: float) -> int:
    with store.read(patient) as reader:
        statement = select(func.count()).where(_c.patient == patient, _c.time_s.between(start_s, end_s))
        return reader.connection.scalar(statement) or 0


def replay(store: Store, patient: str, start_s: float, end_s: float) -> Iterator[Replayed]:
    """In the order in which they were made. It may run beside a live service."""
    with store.read(patient) as newest:
        connection = newest.connection
        load = lru_cache(maxsize=2)(partial(models.load, connection))
        span = (_c.patient == patient, _c.time_s.between(start_s, end_s), _c.added <= newest.revision)
        pages, after = select(tables.decisions).where(*span).order_by(_c.added).limit(_PAGE), 0
        while rows := connection.execute(pages.where(_c.added > after)).all():
            for stored in map(decisions.from_row, rows):
                model = load(stored.model_id) if stored.model_id else None
                yield _replay_one(newest._replace(revision=stored.revision), stored, model)
            after = rows[-1].added


def case_at(reader: Reader, model: Model | None, now_s: float) -> Case:
    history, therapy = reader.history(
        now_s - DECISION_WINDOW_S, now_s + limits.MAX_MEAL_AHEAD_S, limits.MAX_WINDOW_ROWS, now_s
    )
    assert therapy is not None
    if model is not None:
        history = replace(history, model_since_s=models.since_s(*reader, therapy.controller))
    return Case(window.for_decision(history, now_s), therapy, model, now_s)


def _replay_one(reader: Reader, stored: decisions.Stored, model: Model | None) -> Replayed:
    if stored.model_id and model is None:
        return Replayed(stored, {"model": (stored.model_id[:12], "damaged")}, False)
    case, then = case_at(reader, model, stored.time_s), stored.decision()
    gate_only = stored.status in (SolveStatus.DEADLINE, SolveStatus.ERROR)
    proposal = Proposal(SolveStatus(stored.status)) if gate_only else propose_many([case])[0]
    again = (
        without_clock(case, proposal) if CLOCK_STEPPED in then.command.reasons else conclude(case, proposal)
    )
    before, after = _facts(then), _facts(again)
    differences = {name: (old, after[name]) for name, old in before.items() if not _same(old, after[name])}
    return Replayed(stored, differences, gate_only)


def _facts(decision: Decision) -> dict[str, object]:
    command = decision.command
    return {
        "rate_u_per_h": command.rate_u_per_h,
        "duration_min": command.duration_min,
        "mode": command.mode.value,
        "reasons": ",".join(reason.code for reason in command.reasons),
        "insulin_on_board_u": decisions.finite(decision.insulin_on_board_u),
        "carbs_on_board_g": decisions.finite(decision.carbs_on_board_g),
        "regressor": tuple(map(decisions.finite, decision.proposal.regressor)),
    }


def _same(old: object, new: object) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    if isinstance(old, tuple) and isinstance(new, tuple):
        return len(old) == len(new) and all(map(_same, old, new))
    return old == new
