"""Prometheus metrics. No label names a patient."""

import os

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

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

    def decided(self, mode: str, status: str) -> None:
        self._decisions.labels(mode, status).inc()

    def answered(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._request_seconds.labels(route).observe(seconds)

    def text(self) -> bytes:
        """With several workers, the sum over all of them."""
        if SHARED_FOLDER not in os.environ:
            return generate_latest(self._registry)
        registry = CollectorRegistry()
        MultiProcessCollector(registry)
        return generate_latest(registry)
