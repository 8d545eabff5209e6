"""A named site as it is stored, and the lease that lets one worker at a time follow it."""

import json
import threading
import time
from dataclasses import asdict, dataclass, field
from typing import Any

from sqlalchemy import Row, or_, select, update

from device_adapters.nightscout.follow import _Progress
from service.store.store import Store
from service.store.tables import sites

# A worker that dies in a round is replaced after this long. It is over the longest wait for one answer.
LEASE_S = 150.0

_c = sites.c


@dataclass
class State:
    """`found` is the therapy in the site's profile, as JSON, and `profile_problem` says why there is none."""

    progress: _Progress = field(default_factory=_Progress)
    error: str | None = None
    error_s: float | None = None
    found: dict[str, Any] | None = None
    profile_problem: str | None = None
    had_therapy: bool = False

    @classmethod
    def of(cls, row: Row[Any]) -> "State":
        stored = json.loads(row.state or "{}")
        return cls(**{**stored, "progress": _Progress(**stored.get("progress", {}))})

    def as_json(self) -> str:
        return json.dumps(asdict(self))


class LeaseLost(Exception):
    """The site was removed or named anew, another worker has it, or the service is stopping."""


def due(store: Store, most: int) -> list[Row[Any]]:
    """`lease_until_s` is the end of a lease during a round, and otherwise the time of the next round."""
    now_s = time.time()
    # A time further ahead than any lease was set by a clock that has since gone back.
    free = or_(_c.lease_until_s.is_(None), ~_c.lease_until_s.between(now_s, now_s + 2 * LEASE_S))
    statement = select(sites).where(free).order_by(_c.lease_until_s.nulls_first()).limit(most)
    with store.connect() as connection:
        return list(connection.execute(statement))


class Lease:
    """Each change succeeds only if the row is still as this worker last saw it."""

    def __init__(self, store: Store, row: Row[Any]) -> None:
        self._store, self._until_s = store, row.lease_until_s
        self._own = (_c.patient == row.patient, _c.named_s == row.named_s)
        self._lock, self._ended = threading.Lock(), False

    def take(self) -> None:
        self._move(LEASE_S)

    def keep(self) -> None:
        """Before each step of a round. Most calls only read."""
        with self._store.connect() as connection:
            until_s = connection.scalar(select(_c.lease_until_s).where(*self._own))
        if self._ended or until_s != self._until_s:
            raise LeaseLost
        if until_s - time.time() < 0.9 * LEASE_S:
            self._move(LEASE_S)

    def end(self, next_in_s: float, state: State | None = None) -> None:
        self._move(next_in_s, ends=True, **({"state": state.as_json()} if state else {}))

    def _move(self, ahead_s: float, ends: bool = False, **values: str) -> None:
        with self._lock:
            if self._ended:
                raise LeaseLost
            until_s = time.time() + ahead_s
            statement = update(sites).where(*self._own, _c.lease_until_s == self._until_s)
            with self._store.transaction() as connection:
                moved = connection.execute(statement.values(lease_until_s=until_s, **values)).rowcount
            self._until_s, self._ended = until_s, ends or not moved
            if not moved:
                raise LeaseLost
