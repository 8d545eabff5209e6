"""A controller's proposal, or `DEADLINE` if it takes too long."""

import logging
import threading
import time
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from controller_core import decide
from controller_core.decision import Case, Proposal, Reason, SolveStatus
from service._compilation_cache import use_compilation_cache
from service.store.models import InUse

# A thread cannot be stopped, so each solve that hangs costs one. Past this many, none is started.
MAX_HUNG = 32
# A patient whose solve still hangs is not made to wait for the deadline again for this long.
RETRY_HUNG_S = 30.0

_log = logging.getLogger(__name__)


class _Worker(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="solver", daemon=True)
        self.cases: SimpleQueue[Case | None] = SimpleQueue()
        self.proposals: SimpleQueue[Proposal] = SimpleQueue()
        self.start()

    def run(self) -> None:
        while (case := self.cases.get()) is not None:
            try:
                self.proposals.put(decide.propose_many([case])[0])
            except Exception as error:
                reason = Reason("controller_error", f"It raised {type(error).__name__}.")
                self.proposals.put(Proposal(SolveStatus.ERROR, reasons=(reason,)))


class Solver:
    def __init__(self, deadline_s: float, cache_dir: Path) -> None:
        self._deadline_s = deadline_s
        self._cache_dir = cache_dir
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        self._hung: list[tuple[str, float, _Worker]] = []
        self._compiled: dict[str, threading.Event] = {}
        self._lock = threading.Lock()
        self.failures: dict[str, str] = {}

    def compile(self, controller: str, in_use: InUse | None = None) -> threading.Event:
        """Starts compiling, unless that is done. The event is set when it ends, well or in `failures`."""
        # Each paper model may have its own orders and horizon. Adaptive models all have one shape.
        model = in_use.model if in_use and controller == "paper" else None
        key = in_use.id if in_use and model else controller
        with self._lock:
            if key not in self._compiled:
                self._compiled[key] = threading.Event()
                threading.Thread(target=self._compile, args=(key, controller, model), name="compiler").start()
            return self._compiled[key]

    def _compile(self, key: str, controller: str, model: Any) -> None:
        try:
            if controller != "constant":
                use_compilation_cache(self._cache_dir / "jax")
            if model is None:
                decide.warm_up([controller])
            else:
                from controller_core.paper.controller import warm_up

                warm_up(model)
        except Exception as error:
            _log.exception("The %s controller did not compile.", controller)
            self.failures[key] = f"{type(error).__name__}: {error}"
        finally:
            self._compiled[key].set()

    def propose(self, patient: str, case: Case) -> Proposal:
        if self._hung and self._still_hangs(patient):
            return Proposal(SolveStatus.DEADLINE)
        try:
            worker = self._idle.get_nowait()
        except Empty:
            worker = _Worker()
        worker.cases.put(case)
        try:
            proposal = worker.proposals.get(timeout=self._deadline_s)
        except Empty:
            _log.error("A solve for %r passed its deadline of %g s.", patient, self._deadline_s)
            worker.cases.put(None)
            with self._lock:
                self._hung.append((patient, time.monotonic(), worker))
            return Proposal(SolveStatus.DEADLINE)
        self._idle.put(worker)
        return proposal

    def hung(self) -> int:
        with self._lock:
            self._hung = [entry for entry in self._hung if entry[2].is_alive()]
            return len(self._hung)

    def _still_hangs(self, patient: str) -> bool:
        if self.hung() >= MAX_HUNG:
            return True
        recently = time.monotonic() - RETRY_HUNG_S
        return any(whose == patient and since > recently for whose, since, _ in self._hung)

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().cases.put(None)
