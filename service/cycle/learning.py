"""Learning, in a process of low priority, so that it never holds up a decision."""

import json
import logging
import multiprocessing
import os
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from controller_core import decide
from controller_core.decision import LEARNING_WINDOW_S, Reason
from service.cycle.loop import Loop
from service.cycle.solver import use_compilation_cache
from service.errors import Unavailable
from service.store import _imports, models
from service.store.decisions import reason_json
from service.store.history import Reader
from service.store.store import Store, unknown_patient

NICENESS = 10
# A run takes seconds, compiling included. One that takes this long has hung.
TIMEOUT_S = 600.0

_log = logging.getLogger(__name__)
_OVERTAKEN = Reason("model_replaced", "Another model was loaded while this one was being learned.")
_UNDONE = Reason("records_undone", "An import was taken back while this model was being learned.")


class _Job(NamedTuple):
    url: str
    cache_dir: Path
    patient: str
    revision: int
    now_s: float


class Learner:
    """One run at a time. A second request for a patient who is still waiting shares that run."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._queue = ThreadPoolExecutor(1, "learning")
        self._waiting: dict[tuple[str, float | None], Future[dict[str, Any]]] = {}
        self._lock = threading.Lock()
        self._pool: ProcessPoolExecutor | None = None
        self._closed = False

    def submit(self, patient: str, simulated_s: float | None = None) -> Future[dict[str, Any]]:
        with self._lock:
            if (patient, simulated_s) not in self._waiting:
                self._waiting[patient, simulated_s] = self._queue.submit(self._run, patient, simulated_s)
            return self._waiting[patient, simulated_s]

    def _run(self, patient: str, simulated_s: float | None) -> dict[str, Any]:
        loop = self._loop
        with self._lock:
            del self._waiting[patient, simulated_s]
        state, now_s = loop.view(patient, simulated_s)
        controller = state.require_therapy().controller
        job = _Job(loop.settings.database_url(), loop.settings.cache_dir, patient, state.row.revision, now_s)
        if controller == "constant":
            packed, reason = None, decide.learn(*state.case(now_s)).reason
        else:
            packed, reason = self._in_process(job)
        with loop.change(patient, simulated_s) as change:
            write, change.decide = change.write, False
            current = models.in_use(write.connection, patient, write.revision, controller, state.model)
            if write.row.generation != state.row.generation:
                raise unknown_patient(patient)  # erased meanwhile; this one only has the same id
            if packed and (current and current.id) != (state.model and state.model.id):
                packed, reason = None, _OVERTAKEN
            if packed and _imports.undone_since(write, state.row.revision):
                packed, reason = None, _UNDONE
            if packed:
                write.set_model(packed, now_s)
            outcome = {"time_s": now_s, "accepted": packed is not None, "reason": reason_json(reason)}
            write.set(last_learning=json.dumps(outcome))
        loop.metrics.learning_runs.labels("accepted" if packed else "kept").inc()
        return outcome

    def _in_process(self, job: _Job) -> tuple[models.Packed | None, Reason]:
        try:
            try:
                return self._process().submit(_learn, job).result(TIMEOUT_S)
            except BrokenProcessPool:  # it may have died while idle
                self._stop_process()
                return self._process().submit(_learn, job).result(TIMEOUT_S)
        except Exception as error:
            self._stop_process()
            self._loop.metrics.learning_runs.labels("failed").inc()
            _log.exception("Learning failed for %r.", job.patient)
            problem = f"failed with {type(error).__name__}, and the model in use stays; see the service's log"
            raise Unavailable("learning", problem) from error

    def _process(self) -> ProcessPoolExecutor:
        with self._lock:
            if self._closed:
                raise RuntimeError("the service is stopping")
            if self._pool is None:
                self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _begin)
            return self._pool

    def _stop_process(self) -> None:
        with self._lock:
            pool, self._pool = self._pool, None
        if pool is not None:
            for process in list(pool._processes.values()):  # Python 3.14 names this kill_workers
                process.kill()
            pool.shutdown(cancel_futures=True)

    def close(self) -> None:
        self._closed = True
        self._stop_process()
        self._queue.shutdown(cancel_futures=True)


def _begin() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the service ends this one
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


@cache
def _open(url: str, cache_dir: Path) -> Store:
    use_compilation_cache(cache_dir / "jax")
    return Store(url, create=False)


def _learn(job: _Job) -> tuple[models.Packed | None, Reason]:
    with _open(job.url, job.cache_dir).connect() as connection:
        reader = Reader(connection, job.patient, job.revision)
        history, therapy = reader.history(job.now_s - LEARNING_WINDOW_S, job.now_s)
        assert therapy is not None
        current = models.in_use(connection, job.patient, job.revision, therapy.controller)
    learned = decide.learn(history, therapy, current.model if current else None, job.now_s)
    return models.pack(learned.model) if learned.accepted and learned.model else None, learned.reason
