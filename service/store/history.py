"""Reading a patient's history as it was known at a revision."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from controller_core import limits
from controller_core.records import (
    Boluses,
    Columns,
    History,
    Meals,
    Origins,
    Override,
    PastTherapy,
    Readings,
    TempBasals,
)
from controller_core.therapy import Therapy
from service.store import _pump_reports
from service.store._origins import origin_rows
from service.store._overrides import overrides_of
from service.store.record import Kind, Record
from service.store.tables import decisions, known, records, therapies

# A delivery or an override that began this long before a span may still run inside it.
LONGEST_RUN_S = 60 * max(limits.MAX_DELIVERY_MIN, limits.MAX_OVERRIDE_MIN)

C = TypeVar("C", bound=Columns)
_c = records.c
_COUNTED = (
    known(records),
    _c.kind == bindparam("kind"),
    _c.twin_of.is_(None),
    _c.time_s.between(bindparam("start_s"), bindparam("end_s")),
)
_AMOUNTS = (
    select(_c.time_s, _c.amount).where(*_COUNTED).order_by(_c.time_s.desc()).limit(bindparam("at_most"))
)
_DELIVERIES = _AMOUNTS.add_columns(_c.duration_min)
_ORIGINS = (
    select(_c.time_s, _c.amount, _c.detail)
    .where(known(records), _c.kind == "reading", _c.detail.is_not(None), _COUNTED[-1])
    .order_by(_c.time_s.desc())
    .limit(bindparam("at_most"))
)
_RECORDS = (
    select(*(_c[name] for name in Record._fields)).where(*_COUNTED).order_by(_c.time_s, _c.added, _c.id)
)
_OVERRIDES = _RECORDS.add_columns(_c.added)
_EVERY_ROW = 2**31 - 1
# "+ 0" keeps the planner on the index by time, not on the key, which would read every decision ever made.
_COMMANDS = (
    select(decisions.c.time_s, decisions.c.rate_u_per_h, decisions.c.duration_min)
    .where(
        decisions.c.patient == bindparam("who"),
        decisions.c.time_s.between(bindparam("start_s"), bindparam("end_s")),
        decisions.c.added + 0 <= bindparam("revision"),
        decisions.c.removed.is_(None) | (decisions.c.removed > bindparam("revision")),
    )
    .order_by(decisions.c.time_s.desc())
    .limit(bindparam("at_most"))
)
_VERSIONS = (
    select(therapies.c.start_s, therapies.c.changed_s, therapies.c.author, therapies.c.settings)
    .where(known(therapies))
    .order_by(therapies.c.added.desc())
)


class TherapyVersion(NamedTuple):
    start_s: float
    changed_s: float
    author: str
    therapy: Therapy


class Reader(NamedTuple):
    """What was known about one patient at one revision. Later writes do not show."""

    connection: Connection
    patient: str
    revision: int

    def records(self, kind: Kind, start_s: float, end_s: float) -> list[Record]:
        """The records that count, oldest first."""
        return [Record(*row) for row in self._rows(_RECORDS, kind=kind, start_s=start_s, end_s=end_s)]

    def overrides(self, start_s: float, end_s: float) -> tuple[Override, ...]:
        """Those that may reach into the span."""
        span = {"start_s": start_s - LONGEST_RUN_S, "end_s": end_s + LONGEST_RUN_S}
        every = overrides_of(self._rows(_OVERRIDES, kind="override", **span))
        return tuple(override for override in every if override.start_s <= end_s)

    def rows_in(self, start_s: float, end_s: float, with_decisions: bool, at_most: int) -> int:
        """The rows in the span. Counting stops at `at_most` of each table."""
        total = 0
        for table in (records, decisions) if with_decisions else (records,):
            rows = select(table.c.time_s).where(table.c.patient == self.patient)
            if table is records:
                rows = rows.where(_c.kind.in_(get_args(Kind)))
            rows = rows.where(table.c.time_s.between(start_s, end_s)).limit(at_most)
            total += self.connection.scalar(select(func.count()).select_from(rows.subquery())) or 0
        return total

    def therapies(self, since_s: float = -np.inf) -> list[TherapyVersion]:
        """Newest first, back to the one in force at `since_s`."""
        versions = []
        for start_s, changed_s, author, settings in self._rows(_VERSIONS):
            versions.append(TherapyVersion(start_s, changed_s, author, _therapy(settings)))
            if start_s <= since_s:
                break
        return versions

    def history(
        self, start_s: float, end_s: float, at_most: int = _EVERY_ROW
    ) -> tuple[History, Therapy | None]:
        """The span, with the deliveries and overrides that may reach into it, and the newest therapy.

        Of each kind of record, it holds the newest `at_most`.
        """
        span = {"start_s": start_s, "end_s": end_s, "at_most": at_most}
        longer = {**span, "start_s": start_s - LONGEST_RUN_S}
        versions = self.therapies(start_s)
        history = History(
            _columns(Readings, self._rows(_AMOUNTS, kind="reading", **span)),
            _columns(Meals, self._rows(_AMOUNTS, kind="meal", **span)),
            _columns(Boluses, self._rows(_AMOUNTS, kind="bolus", **span)),
            _columns(TempBasals, self._rows(_DELIVERIES, kind="delivery", **longer)),
            _columns(TempBasals, self._rows(_COMMANDS, **span)),
            self.overrides(start_s, end_s),
            _past(versions, start_s),
            meter_readings=_columns(Readings, self._rows(_AMOUNTS, kind="meter", **span)),
            origins=_columns(Origins, origin_rows(self._rows(_ORIGINS, **span))),
            pump_reports=_pump_reports.between(*self, start_s, end_s),
        )
        return history, versions[0].therapy if versions else None

    def _rows(self, statement: Any, **parameters: Any) -> Sequence[Any]:
        whose = {"who": self.patient, "revision": self.revision}
        return self.connection.execute(statement, {**whose, **parameters}).all()


@lru_cache(maxsize=1024)
def _therapy(settings: str) -> Therapy:
    return Therapy.from_json(json.loads(settings))


def _columns(kind: type[C], rows: Iterable[Sequence[float]]) -> C:
    table = np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, len(fields(kind)))
    return kind(*np.ascontiguousarray(table[np.lexsort(table.T[::-1])].T))


def _past(versions: list[TherapyVersion], start_s: float) -> tuple[PastTherapy, ...]:
    past, until_s = [], np.inf
    for later, earlier in pairwise(versions):
        until_s = min(until_s, later.start_s)  # in order, even if the clock stepped back between them
        if until_s > start_s:
            past.append(PastTherapy(until_s, earlier.therapy))
    return tuple(reversed(past))
