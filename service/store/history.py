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
from controller_core.pieces import PIECE_MIN, in_pieces
from controller_core.records import (
    Boluses,
    Columns,
    Floats,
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
from service.store._overrides import UPLOADED, followed, overrides_of
from service.store.record import TREATS_LOW, Kind, RecordRow
from service.store.tables import decisions, known, records, therapies
from service.times import LATEST_S

# A delivery, a bolus or a meal that began this long before a span may still run inside it.
LONGEST_RUN_S = 60 * max(limits.MAX_DELIVERY_MIN, limits.MAX_DURATION_MIN)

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
_LASTING = _AMOUNTS.add_columns(func.coalesce(_c.duration_min, 0.0))
_MEALS, _LOW_TREATMENTS = _LASTING.where(_c.detail.is_(None)), _LASTING.where(_c.detail == TREATS_LOW)
_ORIGINS = (
    select(_c.time_s, _c.amount, _c.detail)
    .where(known(records), _c.kind == "reading", _c.detail.is_not(None), _COUNTED[-1])
    .order_by(_c.time_s.desc())
    .limit(bindparam("at_most"))
)
_RECORDS = (
    select(*(_c[name] for name in RecordRow._fields)).where(*_COUNTED).order_by(_c.time_s, _c.added, _c.id)
)
_OVERRIDES = (
    _RECORDS.add_columns(_c.added, _c.source)
    .order_by(None)
    .order_by(_c.time_s.desc(), _c.added.desc(), _c.id.desc())
    .limit(bindparam("at_most"))
)
# A decision sees this many of each of these sorts, so that a flood of one cannot hide another.
_MOST_OVERRIDES = 500
_PAUSES = _c.detail.is_(None) | (_c.detail == "suspend")
_OVERRIDE_SORTS = (_PAUSES, ~_PAUSES & (_c.source == UPLOADED), ~_PAUSES & (_c.source != UPLOADED))
_EXTENDED = select(_c.time_s, _c.duration_min).where(*_COUNTED, _c.duration_min > 0)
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

    def records(self, kind: Kind, start_s: float, end_s: float) -> list[RecordRow]:
        """The records that count, oldest first."""
        return [RecordRow(*row) for row in self._rows(_RECORDS, kind=kind, start_s=start_s, end_s=end_s)]

    def overrides(self, start_s: float, end_s: float) -> tuple[Override, ...]:
        """Those that reach into the span, as they were asked for."""
        return tuple(override for override, _ in self._overrides(start_s, end_s))

    def _overrides(
        self, start_s: float, end_s: float, at_most: int = _EVERY_ROW
    ) -> list[tuple[Override, bool]]:
        longest_s = 60 * limits.MAX_OVERRIDE_MIN
        span = {
            "kind": "override",
            "start_s": start_s - longest_s,
            "end_s": end_s + longest_s,
            "at_most": at_most,
        }
        rows = self._rows(_OVERRIDES, **span)[::-1]
        if len(rows) == at_most:
            sorts = (row for sort in _OVERRIDE_SORTS for row in self._rows(_OVERRIDES.where(sort), **span))
            rows = sorted(sorts, key=lambda row: (row.time_s, row.added, row.id))
        return [pair for pair in overrides_of(rows) if start_s <= pair[0].end_s and pair[0].start_s <= end_s]

    def _followed_overrides(self, start_s: float, end_s: float, at_most: int) -> tuple[Override, ...]:
        """The same, without an app's wishes for more insulin while the loop doses, and without overlaps."""
        asked = self._overrides(start_s, end_s, at_most)
        first_s = next((override.start_s for override, uploaded in asked if uploaded), None)
        versions = [] if first_s is None else self.therapies(first_s)

        def dosing_from(time_s: float) -> tuple[float, Therapy] | None:
            found = None
            for version in versions:  # newest first, back to the one in force then
                if not version.therapy.advisory:
                    found = max(version.start_s, time_s), version.therapy
                if version.start_s <= time_s:
                    break
            return found

        return followed(asked, dosing_from)

    def between_pieces_s(self, now_s: float) -> tuple[float, float]:
        """From when until when the same pieces of extended boluses are due as now."""
        rows = self._rows(_EXTENDED, kind="bolus", start_s=now_s - LONGEST_RUN_S, end_s=LATEST_S)
        pieces_s = [
            time_s
            + 60 * PIECE_MIN * min(max((now_s - time_s) // (60 * PIECE_MIN) + later, 0), minutes // PIECE_MIN)
            for time_s, minutes in rows
            for later in (0, 1)
        ]
        return (
            max((time_s for time_s in pieces_s if time_s <= now_s), default=-np.inf),
            min((time_s for time_s in pieces_s if time_s > now_s), default=np.inf),
        )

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
        self, start_s: float, end_s: float, at_most: int = _EVERY_ROW, now_s: float = np.inf
    ) -> tuple[History, Therapy | None]:
        """The span, with the deliveries and overrides that may reach into it, and the newest therapy.

        Of each kind of record, it holds the newest `at_most`. Records that take time come in pieces, and of
        an extended bolus only those that are due at `now_s`.
        """
        span = {"start_s": start_s, "end_s": end_s, "at_most": at_most}
        longer = {**span, "start_s": start_s - LONGEST_RUN_S}
        versions = self.therapies(start_s)

        def meals(statement: Any) -> Meals:
            rows = _table(self._rows(statement, kind="meal", **longer), 3)
            return in_pieces(Meals, *rows.T).between(start_s, end_s)[-at_most:]

        boluses = _due(now_s, *_table(self._rows(_LASTING, kind="bolus", **longer), 3).T)
        history = History(
            _columns(Readings, self._rows(_AMOUNTS, kind="reading", **span)),
            meals(_MEALS),
            boluses.between(start_s, end_s)[-at_most:],
            _columns(TempBasals, self._rows(_LASTING, kind="delivery", **longer)),
            _columns(TempBasals, self._rows(_COMMANDS, **span)),
            self._followed_overrides(start_s, end_s, at_most if at_most == _EVERY_ROW else _MOST_OVERRIDES),
            _past(versions, start_s),
            meter_readings=_columns(Readings, self._rows(_AMOUNTS, kind="meter", **span)),
            origins=_columns(Origins, origin_rows(self._rows(_ORIGINS, **span))),
            pump_reports=_pump_reports.between(*self, start_s, end_s),
            low_treatments=meals(_LOW_TREATMENTS),
        )
        return history, versions[0].therapy if versions else None

    def _rows(self, statement: Any, **parameters: Any) -> Sequence[Any]:
        whose = {"who": self.patient, "revision": self.revision}
        return self.connection.execute(statement, {**whose, **parameters}).all()


@lru_cache(maxsize=1024)
def _therapy(settings: str) -> Therapy:
    return Therapy.from_json(json.loads(settings))


def _columns(kind: type[C], rows: Iterable[Sequence[float]]) -> C:
    table = _table(rows, len(fields(kind)))
    return kind(*np.ascontiguousarray(table[np.lexsort(table.T[::-1])].T))


def _table(rows: Iterable[Sequence[float]], columns: int) -> Floats:
    return np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, columns)


def _due(now_s: float, time_s: Floats, units: Floats, duration_min: Floats) -> Boluses:
    """Each bolus as far as the piece that has begun. The first counts even from a clock that is ahead."""
    due_min = np.minimum(
        duration_min, PIECE_MIN * (np.floor(np.maximum(now_s - time_s, 0) / (60 * PIECE_MIN)) + 1)
    )
    share = np.divide(due_min, duration_min, out=np.ones(len(units)), where=duration_min > 0)
    return in_pieces(Boluses, time_s, units * share, due_min)


def _past(versions: list[TherapyVersion], start_s: float) -> tuple[PastTherapy, ...]:
    past, until_s = [], np.inf
    for later, earlier in pairwise(versions):
        until_s = min(until_s, later.start_s)  # in order, even if the clock stepped back between them
        if until_s > start_s:
            past.append(PastTherapy(until_s, earlier.therapy))
    return tuple(reversed(past))
