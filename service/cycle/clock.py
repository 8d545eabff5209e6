"""What time it is, and when not to trust it.

After the clock steps, insulin that was given lies in the future or seems long gone. Either way it is not
counted, so nothing is raised until it is counted again or has worn off.
"""

import time
from dataclasses import replace
from typing import Any

from sqlalchemy import Row

from controller_core import limits
from controller_core.decide import conclude
from controller_core.decision import Case, Decision, Proposal, SolveStatus
from controller_core.safety.on_board import INSULIN_DURATION_S
from service.cycle.in_force import CLOCK_STEPPED, explained

# A smaller step is no worse than the difference between clocks that is accepted anyway.
STEP_S = limits.MAX_FUTURE_S


def _steady_s() -> float:
    """Never steps, and runs on while the computer sleeps."""
    if hasattr(time, "clock_gettime"):
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
    return time.monotonic()


class Clock:
    def __init__(self, simulated: bool) -> None:
        self._simulated = simulated
        self._offset_s = time.time() - _steady_s()
        self._leap_s = (0.0, 0.0)  # the times just before and just after the last step forward

    def now_s(self, row: Row[Any] | None, simulated_s: float | None) -> float:
        """On the simulated clock, a request that names no time is at the patient's latest."""
        if simulated_s is not None:
            return simulated_s
        if self._simulated and row is not None and row.simulated_s is not None:
            return float(row.simulated_s)
        now_s = time.time()
        before_s, self._offset_s = self._offset_s, (offset_s := now_s - _steady_s())
        if offset_s - before_s > STEP_S:
            self._leap_s = (now_s - (offset_s - before_s), now_s)
        return round(now_s, 6)

    def timeless(self, row: Row[Any]) -> bool:
        """On the simulated clock, before any request has said what time it is."""
        return self._simulated and row.simulated_s is None

    def doubt_until_s(self, decided_s: float, now_s: float) -> float | None:
        """If the clock has stepped since a decision at `decided_s`: until when it is in doubt."""
        if decided_s > now_s + STEP_S:
            return min(decided_s, now_s + INSULIN_DURATION_S)
        from_s, to_s = self._leap_s
        if not self._simulated and from_s - INSULIN_DURATION_S < decided_s < to_s - 1:
            return to_s + INSULIN_DURATION_S if to_s - 1 <= now_s < to_s + INSULIN_DURATION_S else None
        return None


def in_doubt(row: Row[Any], now_s: float) -> bool:
    until_s = row.clock_doubt_until_s
    return until_s is not None and until_s - INSULIN_DURATION_S - STEP_S <= now_s < until_s


def without_clock(case: Case, proposal: Proposal | None = None) -> Decision:
    """No raise. The controller's cut still counts, if it was asked."""
    if proposal is not None:
        return conclude(case, proposal, [CLOCK_STEPPED])
    decision = conclude(case, Proposal(SolveStatus.NO_DATA))
    return replace(decision, command=explained(decision.command, CLOCK_STEPPED))
