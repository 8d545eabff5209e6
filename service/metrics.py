"""Prometheus metrics. No label names a patient."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0)


class Metrics:
    def __init__(self) -> None:
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._decisions = Counter(
            "choki_decisions", "Decisions stored", ["mode", "status"], registry=registry
        )
        self._requests = Counter(
            "choki_requests", "Requests answered", ["route", "status"], registry=registry
        )
        self._request_seconds = Histogram(
            "choki_request_seconds", "Time to answer", ["route"], buckets=_BUCKETS_S, registry=registry
        )
        self.solve_seconds = Histogram(
            "choki_decision_seconds", "Time in controller and gate", buckets=_BUCKETS_S, registry=registry
        )
        self.learning_runs = Counter("choki_learning_runs", "Learning runs", ["outcome"], registry=registry)
        for outcome in ("accepted", "kept", "failed"):  # Prometheus sees no rise in a series that starts at 1
            self.learning_runs.labels(outcome)

    def decided(self, mode: str, status: str) -> None:
        self._decisions.labels(mode, status).inc()

    def answered(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._request_seconds.labels(route).observe(seconds)

    def text(self) -> bytes:
        """With several workers, the sum over all of them."""
        if SHARED_FOLDER not in os.environ:
            return generate_latest(self._registry)
        return generate_latest(_AllWorkers(self._registry))


class _AllWorkers(Collector):
    """The same metrics as one worker has. The library's collector leaves out unused and process ones."""

    def __init__(self, own: CollectorRegistry) -> None:
        self._own = own

    def collect(self) -> Iterator[Metric]:
        families = {family.name: family for family in self._own.collect()}
        families |= {family.name: family for family in MultiProcessCollector(None).collect()}
        for pid in _other_workers():
            for other in ProcessCollector(pid=pid.__str__, registry=None).collect():
                (total,), (more,) = families[other.name].samples, other.samples
                join = max if other.name == "process_start_time_seconds" else sum
                families[other.name].samples = [total._replace(value=join((total.value, more.value)))]
        yield from families.values()


def _other_workers() -> Iterator[int]:
    """Each worker has a file named after its process id. A dead one's id may now be a stranger's."""
    for path in Path(os.environ[SHARED_FOLDER]).glob("histogram_*.db"):
        pid = int(path.stem.removeprefix("histogram_"))
        with suppress(OSError):  # it has ended, or the system has no /proc and so no process metrics
            if pid != os.getpid() and f"\nPPid:\t{os.getppid()}\n" in Path(f"/proc/{pid}/status").read_text():
                yield pid
