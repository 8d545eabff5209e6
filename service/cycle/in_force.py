"""The command in force at any moment, from stored state alone."""

from dataclasses import replace
from hashlib import blake2b
from typing import NamedTuple

from controller_core import limits
from controller_core.decide import conclude
from controller_core.decision import STEP_S, Command, Mode, Proposal, Reason, SolveStatus
from controller_core.safety import sensor
from service.cycle.state import State

_RENEW_ZERO_S = 20 * 60.0

_NO_DECISION = Reason("no_decision", "Nothing has been decided yet.")
_EXPIRED = Reason("expired", "The last command has run out, and no new reading has come.")
_STALE = Reason("awaiting_reading", "The last command rested on a reading that is now too old.")
_OVERRIDE = Reason("override_changed", "An override began or ended after the last decision.")
_IMPORTED = Reason("records_imported", "Records were imported after the last decision.")
UNSAVED = Reason("storage", "A record could not be stored, so the last decision may lack it.")
CLOCK_STEPPED = Reason("clock_stepped", "The service's clock jumped, so insulin on board is not certain yet.")


class InForce(NamedTuple):
    id: str
    issued_s: float
    command: Command
    advisory: bool

    @property
    def expires_s(self) -> float:
        return self.issued_s + 60 * self.command.duration_min


def in_force(state: State, now_s: float) -> InForce:
    """The newest decision while it holds. After that, what the gate gives without any proposal.

    That stand-in is never above the schedule, so insulin on board is right without its being stored.
    """
    therapy = state.require_therapy()
    lapse = _lapse(state, now_s)
    if lapse is None:
        assert state.last is not None
        return InForce(str(state.last.revision), state.last.time_s, state.last.command(), therapy.advisory)
    since_s, why = lapse
    # It is renewed every step, so that a pump which polls sees the same command in between.
    issued_s = min(since_s + (now_s - since_s) // STEP_S * STEP_S, now_s)
    edges_s = [
        *_override_edges_s(state),
        *(time_s for time_s, _ in therapy.basal_changes(issued_s, now_s + 1)),
    ]
    issued_s = max(edge_s for edge_s in edges_s if edge_s <= now_s)
    stand_in = _stand_in(state, issued_s, why)
    while stand_in.expires_s <= now_s:
        stand_in = _stand_in(state, min(max(stand_in.expires_s, stand_in.issued_s + 1), now_s), why)
    return stand_in


def _lapse(state: State, now_s: float) -> tuple[float, Reason] | None:
    """Since when the newest decision no longer holds, and why."""
    last, history = state.last, state.history
    step_start_s = now_s // STEP_S * STEP_S
    if last is None:
        return step_start_s, _NO_DECISION
    if now_s < last.time_s - limits.MAX_FUTURE_S:
        return step_start_s, CLOCK_STEPPED
    if state.unsaved or state.row.outdated:
        return min(last.time_s, now_s), UNSAVED if state.unsaved else _IMPORTED
    if now_s <= last.time_s:
        return None
    lapses = [(last.time_s + 60 * last.duration_min, _EXPIRED)]
    # A zero is renewed early, or the pump would be back on its schedule between two polls.
    if last.mode == Mode.SUSPENDED:
        lapses.append((last.time_s + _RENEW_ZERO_S, _STALE))
    lapses += [(edge_s, _OVERRIDE) for edge_s in _override_edges_s(state) if edge_s > last.time_s]
    seen = history.readings.time_s.searchsorted(last.time_s + limits.MAX_FUTURE_S, "right")
    if seen and last.time_s <= (fresh_until_s := history.readings.time_s[seen - 1] + sensor.STALE_S) < now_s:
        lapses.append((min(float(fresh_until_s) + 0.001, now_s), _STALE))
    return max((lapse for lapse in lapses if lapse[0] <= now_s), key=lambda lapse: lapse[0], default=None)


def _override_edges_s(state: State) -> list[float]:
    return [edge_s for item in state.history.overrides for edge_s in (item.start_s, item.end_s)]


def _stand_in(state: State, issued_s: float, why: Reason) -> InForce:
    # The command issued at this very instant is not superseded: a cut in it runs on.
    case = state.case(issued_s)
    case = case._replace(history=replace(case.history, commands=state.history.commands))
    command = conclude(case, Proposal(SolveStatus.NO_DATA)).command
    command = explained(command, why)
    content = repr((issued_s, command.rate_u_per_h, command.duration_min, command.mode.value))
    return InForce(
        f"f{blake2b(content.encode(), digest_size=6).hexdigest()}", issued_s, command, case.therapy.advisory
    )


def explained(command: Command, why: Reason) -> Command:
    """For a command made without asking the controller: `why` takes the place of its supposed failure."""
    reasons = tuple(why if reason.code == "solver_failed" else reason for reason in command.reasons)
    return replace(command, reasons=reasons if why in reasons else (*reasons, why))
