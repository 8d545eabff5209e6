"""Where batches run: in this process, on local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, ProcessPoolExecutor, wait
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, Protocol

from controller_core.decision import Model
from controller_core.errors import InvalidInput
from trials.jobs import Job, Product, run_batch

CONNECT_S = 10.0
WAIT_FOR_WORKER_S = 60.0
REFRESH_S = 0.25
_AGAIN = "run the trial again, and with the same --out it goes on where it stopped"

Advance = Callable[[int], None]


class Batch(NamedTuple):
    job: Job
    patients: Sequence[str]
    models: Sequence[Model | None]


Finished = Iterator[tuple[Batch, list[Product]]]


class Workers(Protocol):
    count: int

    def run(self, batches: Sequence[Batch], advance: Advance) -> Finished:
        """Each batch as it finishes. `advance` is told of person-days as they are done."""


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_workers(count: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None and count == 1:
        yield _ThisProcess()
        return
    workers = _Cluster(scheduler) if scheduler is not None else _Processes(count)
    try:
        yield workers
    finally:
        workers.close()


class _ThisProcess:
    count = 1

    def run(self, batches: Sequence[Batch], advance: Advance) -> Finished:
        for batch in batches:
            yield batch, run_batch(*batch, advance)


class _Processes:
    """Each process holds one end of a pipe, and ends when the trial closes the other or is killed."""

    def __init__(self, count: int) -> None:
        self.count = count
        context = multiprocessing.get_context("spawn")  # JAX's threads do not survive a fork
        self._days = context.SimpleQueue()
        watched, self._lifeline = context.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(count, context, _start_process, (self._days, watched))

    def run(self, batches: Sequence[Batch], advance: Advance) -> Finished:
        pending = {self._pool.submit(_run_in_process, batch): batch for batch in batches}
        while pending:
            finished, _ = wait(pending, REFRESH_S, FIRST_COMPLETED)
            while not self._days.empty():
                advance(self._days.get())
            for future in finished:
                if isinstance(future.exception(), BrokenExecutor):
                    raise InvalidInput("workers", f"one was killed, perhaps for lack of memory; {_AGAIN}")
                yield pending.pop(future), future.result()

    def close(self) -> None:
        self._lifeline.close()
        self._pool.shutdown(cancel_futures=True)


_report_day: Advance | None = None


def _start_process(days: Any, lifeline: Connection) -> None:
    global _report_day
    _report_day = days.put
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def _run_in_process(batch: Batch) -> list[Product]:
    return run_batch(*batch, _report_day)


class _Cluster:
    """Dask runs a lost worker's batches again elsewhere, and a batch always gives the same result."""

    def __init__(self, address: str) -> None:
        from distributed import Client
        from distributed.comm import get_address_host_port

        try:
            get_address_host_port(address)  # a client that fails on its address also hangs on closing
        except (ValueError, NotImplementedError):
            problem = f"{address[:200]!r} is not an address; write it as tcp://HOST:PORT"
            raise InvalidInput("scheduler", problem) from None
        try:
            self._client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, RuntimeError) as error:
            problem = f"no Dask scheduler answers at {address[:200]!r} ({error}); start `dask scheduler`"
            raise InvalidInput("scheduler", problem) from None
        try:
            self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_S)
        except TimeoutError:
            self.close()
            raise InvalidInput("scheduler", f"has no workers; start `dask worker {address}`") from None
        self.count = sum(self._client.nthreads().values())

    def run(self, batches: Sequence[Batch], advance: Advance) -> Finished:
        from distributed import KilledWorker, as_completed

        pending = {self._client.submit(_Call(batch), pure=False): batch for batch in batches}
        for future in as_completed(list(pending), loop=self._client.loop):
            try:
                batch, products = pending.pop(future), future.result()
            except (CancelledError, KilledWorker):
                problem = f"the cluster stopped, or a batch killed every worker that took it; {_AGAIN}"
                raise InvalidInput("scheduler", problem) from None
            future.release()
            advance(len(batch.patients) * batch.job.days)
            yield batch, products

    def close(self) -> None:
        self._client.close()


class _Call:
    """Hides a batch from Dask, which would search its models for keys and futures."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    def __call__(self) -> list[Product]:
        return run_batch(*self._batch)
