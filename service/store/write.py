"""One transaction on one patient: one revision."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, bindparam, delete, insert, select, update

from controller_core.records import PumpReport
from controller_core.therapy import Therapy
from service.errors import Conflict, NotFound
from service.store import _pump_reports, models
from service.store.prepared import Prepared
from service.store.record import AMOUNTS, Kind, RecordRow, check, is_cut_short
from service.store.tables import model_uses, patients, records, therapies
from service.store.twins import find_twins

_IDS_PER_QUERY = 500
_ROWS_PER_INSERT = 10_000
_BOOKKEEPING = ("added", "removed", "deleted", "source", "twin_of")
_c = records.c
_VERSIONS = select(*(_c[name] for name in (*RecordRow._fields, *_BOOKKEEPING))).where(
    _c.patient == bindparam("who"), _c.kind == bindparam("kind")
)
_VERSIONS_OF_ONE = Prepared(_VERSIONS.where(_c.id == bindparam("id")))
_VERSIONS_OF_MANY = _VERSIONS.where(_c.id.in_(bindparam("ids", expanding=True)))
_INSERT = Prepared(insert(records))


class Added(NamedTuple):
    """`records` has one entry for each one given, with its id. `new` holds those that count from now on."""

    records: list[RecordRow]
    new: list[RecordRow]


class Write:
    """Holds the patient's lock. `connection` may be used for further tables in the same transaction."""

    def __init__(self, connection: Connection, row: Row[Any]) -> None:
        self.connection = connection
        self.row = row
        self.patient: str = row.id
        self.revision: int = row.revision
        self.new: list[RecordRow] = []
        self.pump_reports: list[PumpReport] = []
        self.revised = False  # more happened than records being added
        self.reload = False  # what decisions see has changed in a way that `new` does not show

    def add(self, given: Sequence[RecordRow], source: str = "api", *, replace: bool = False) -> Added:
        """Stores what is not there yet. A deleted record stays deleted.

        A known id with other content raises `Conflict`, or with `replace` is an edit.
        """
        for record in given:
            check(record)
        identified = [record.identified() for record in given]
        by_kind: dict[Kind, dict[str, RecordRow]] = {}
        for record in identified:
            of_kind = by_kind.setdefault(record.kind, {})
            if of_kind.get(record.id, record) != record and not replace:
                raise Conflict("id", f"{record.id!r} is on two different records; give each its own")
            of_kind[record.id] = record
        new = [new for kind, batch in by_kind.items() for new in self._add(kind, batch, source, replace)]
        self.new += new
        return Added(identified, new)

    def _add(self, kind: Kind, batch: dict[str, RecordRow], source: str, replace: bool) -> list[RecordRow]:
        stored = self._newest_versions(kind, list(batch))
        stored = {id_: row for id_, row in stored.items() if row.removed is None or row.deleted}
        unknown = [record for record in batch.values() if record.id not in stored]
        edited = [batch[id_] for id_, row in stored.items() if RecordRow._make(row[:6]) != batch[id_]]
        if not replace:
            # An extended bolus may be cut short. A resend of the whole of it then changes nothing.
            old = {record.id: RecordRow._make(stored[record.id][:6]) for record in edited}
            edited = [
                record
                for record in edited
                if not (self._was(record) and is_cut_short(old[record.id], record))
            ]
            other = [record for record in edited if not is_cut_short(record, old[record.id])]
            if other:
                raise _conflict(other[0], old[other[0].id])
        edited = [record for record in edited if not stored[record.id].deleted]
        for record in edited:
            self._retire(kind, _c.id.in_({record.id, stored[record.id].twin_of or record.id}))
        twins = find_twins(self.connection, self.patient, unknown, source)
        self._store(unknown + edited, source, twins)
        # A copy of a reading does not count twice, but what it says of its sensor does count.
        self.reload |= kind == "reading" and any(batch[id_].detail for id_ in twins)
        return [record for record in unknown + edited if record.id not in twins]

    def _was(self, record: RecordRow) -> bool:
        """Whether any version of it was ever stored with this content."""
        versions = _VERSIONS_OF_ONE.run(
            self.connection, {"who": self.patient, "kind": record.kind, "id": record.id}
        )
        return any(RecordRow._make(row[:6]) == record for row in versions)

    def stop_bolus(self, id_: str, time_s: float) -> RecordRow:
        """Ends an extended bolus at that time, unless it had ended by then. Gives what is left of it."""
        row = self._newest_versions("bolus", [id_]).get(id_)
        if row is None or row.removed is not None:
            raise NotFound("id", f"there is no bolus {id_!r} for this patient")
        bolus, ran_min = RecordRow._make(row[:6]), max(time_s - row.time_s, 0.0) / 60
        if ran_min < (bolus.duration_min or 0):
            bolus = bolus._replace(amount=row.amount * ran_min / row.duration_min, duration_min=ran_min)
            self.add([bolus], row.source, replace=True)
        return bolus

    def remove(self, kind: Kind, id_: str) -> bool:
        """Deletes a record for good, with its copies from other sources. False if that was done before."""
        row = self._newest_versions(kind, [id_]).get(id_)
        if row is None:
            raise NotFound("id", f"there is no {kind} {id_!r} for this patient")
        if row.removed is not None:
            return False
        counted = row.twin_of or id_
        self._retire(kind, _near(row) & (_c.twin_of == counted), deleted=True)
        self._retire(kind, _c.id == counted, deleted=True)
        return True

    def withdraw(self, kind: Kind, ids: Sequence[str]) -> None:
        """Takes back what a source said; it may say it again. A copy from another source counts instead."""
        for row in self._newest_versions(kind, list(ids)).values():
            if row.removed is not None:
                continue
            self._retire(kind, _c.id == row.id)
            copies = _near(row) & (_c.twin_of == row.id)
            statement = _VERSIONS.where(copies, _c.removed.is_(None), _c.source != row.source)
            rows = self.connection.execute(statement, {"who": self.patient, "kind": kind}).all()
            for copy in rows:
                self._retire(kind, _c.id == copy.id)
                self._store(
                    [RecordRow._make(copy[:6])], copy.source, {} if copy is rows[0] else {copy.id: rows[0].id}
                )

    def _store(self, new: list[RecordRow], source: str, twins: dict[str, str]) -> None:
        common = {"patient": self.patient, "added": self.revision, "source": source}
        for first in range(0, len(new), _ROWS_PER_INSERT):
            some = new[first : first + _ROWS_PER_INSERT]
            rows = [{**record._asdict(), **common, "twin_of": twins.get(record.id)} for record in some]
            _INSERT.run(self.connection, *rows)

    def set_therapy(self, therapy: Therapy, author: str, start_s: float, changed_s: float) -> None:
        version = {"start_s": start_s, "changed_s": changed_s, "author": author}
        self._insert(therapies, settings=json.dumps(therapy.to_json()), **version)
        self.set(controller=therapy.controller)

    def set_model(self, packed: models.Packed, time_s: float) -> None:
        models.save(self.connection, packed)
        self._insert(model_uses, time_s=time_s, controller=packed.controller, model_id=packed.id)

    def retire_models(self, controller: str) -> None:
        """Earlier decisions can still be replayed with them."""
        own = (model_uses.c.patient == self.patient, model_uses.c.controller == controller)
        live = update(model_uses).where(*own, model_uses.c.removed.is_(None))
        self.connection.execute(live.values(removed=self.revision))
        self.revised = True

    def report_pump(self, reports: list[PumpReport], now_s: float) -> None:
        self.reload |= _pump_reports.retire_after(self.connection, self.patient, self.revision, now_s)
        _pump_reports.save(self.connection, self.patient, self.revision, reports)
        self.pump_reports += reports

    def set(self, **columns: Any) -> None:
        """Changes the patient's own row."""
        statement = update(patients).where(patients.c.id == self.patient).values(columns)
        self.row = self.connection.execute(statement.returning(patients)).one()

    def _insert(self, table: Any, **columns: Any) -> None:
        self.connection.execute(insert(table), {"patient": self.patient, "added": self.revision, **columns})
        self.revised = True

    def _retire(self, kind: Kind, which: ColumnElement[bool], deleted: bool | None = None) -> None:
        live = (_c.patient == self.patient, _c.kind == kind, _c.removed.is_(None), which)
        if not deleted:  # a row of this very revision was never seen, and its key may be needed again
            self.connection.execute(delete(records).where(*live, _c.added == self.revision))
        self.connection.execute(update(records).where(*live).values(removed=self.revision, deleted=deleted))
        self.revised = True

    def _newest_versions(self, kind: Kind, ids: list[str]) -> dict[str, Row[Any]]:
        whose = {"who": self.patient, "kind": kind}
        rows: list[Row[Any]] = []
        if len(ids) == 1:
            rows += _VERSIONS_OF_ONE.run(self.connection, {**whose, "id": ids[0]})
        else:
            for first in range(0, len(ids), _IDS_PER_QUERY):
                some = ids[first : first + _IDS_PER_QUERY]
                rows += self.connection.execute(_VERSIONS_OF_MANY, {**whose, "ids": some})
        return {row.id: row for row in sorted(rows, key=lambda row: row.added)}


def _conflict(sent: RecordRow, stored: RecordRow) -> Conflict:
    conflict = Conflict("id", f"{sent.id!r} is already stored with other content; send this under a new id")
    detail = {"delivery": "command_id", "meal": "treats_low"}.get(sent.kind, "source")
    names = ("kind", "time", AMOUNTS[sent.kind][0], "duration_min", detail, "id")
    conflict.differs = tuple(name for name, was, now in zip(names, stored, sent, strict=True) if was != now)
    return conflict


def _near(row: Row[Any]) -> ColumnElement[bool]:
    """Narrows a search for copies to the index by time. An edit may have moved one by hours."""
    return _c.time_s.between(row.time_s - 86400, row.time_s + 86400)
