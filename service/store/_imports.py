"""A patient's imports, and taking one back. An import is named by the revision that it made."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, select, update

from controller_core.decision import LEARNING_WINDOW_S
from service.errors import NotFound
from service.store import decisions
from service.store.record import RecordRow
from service.store.tables import imports, model_uses, records, therapies
from service.store.write import Write

SOURCE = "import"
_CHUNK = 10_000
_c = records.c
_other = records.alias("other")
_SAME_RECORD = (_other.c.patient == _c.patient, _other.c.kind == _c.kind, _other.c.id == _c.id)


@dataclass
class Import:
    """`added` counts records by kind, and they lie from `first_s` to `last_s`.

    The first release kept neither the `time_s` of an import nor its `files`.
    """

    id: int
    time_s: float | None = None
    files: list[str] = field(default_factory=list)
    undone: bool = False
    added: Counter[str] = field(default_factory=Counter)
    first_s: float | None = None
    last_s: float | None = None


@dataclass
class Undone:
    """`overlapping` are later imports of the same days, which may have left out what this one had stored."""

    removed: Counter[str]
    restored: Counter[str]
    models_retired: int
    therapy_removed: bool
    therapy_kept: bool
    overlapping: list[int]


def note(write: Write, files: Sequence[str], now_s: float) -> None:
    row = {"patient": write.patient, "added": write.revision, "time_s": now_s, "files": json.dumps(files)}
    write.connection.execute(insert(imports), row)


def imports_of(connection: Connection, patient: str) -> list[Import]:
    """Oldest first."""
    rows = connection.execute(select(imports).where(imports.c.patient == patient)).all()
    found = {r.added: Import(r.added, r.time_s, json.loads(r.files), r.removed is not None) for r in rows}
    undoings = {row.removed for row in rows}
    # A copy is stored again when the record that it repeats is withdrawn. That is no new import.
    stored_again = exists().where(*_SAME_RECORD, _other.c.removed == _c.added)
    summary = (func.count().filter(_c.twin_of.is_(None)), func.min(_c.time_s), func.max(_c.time_s))
    statement = select(_c.added, _c.kind, *summary).where(_c.patient == patient, _c.source == SOURCE)
    for revision, kind, count, first_s, last_s in connection.execute(
        statement.where(~stored_again).group_by(_c.added, _c.kind)
    ):
        if revision not in undoings:
            one = found.setdefault(revision, Import(revision))
            one.added[kind] = count
            one.first_s, one.last_s = min(first_s, one.first_s or first_s), max(last_s, one.last_s or last_s)
    return sorted(found.values(), key=lambda one: one.id)


def undone_since(write: Write, revision: int) -> bool:
    later = exists().where(imports.c.patient == write.patient, imports.c.removed > revision)
    return bool(write.connection.scalar(select(later)))


def first_releases_boluses(write: Write) -> list[tuple[float, int]]:
    """The time of each that stands, and its import."""
    noted = select(imports.c.added).where(imports.c.patient == write.patient)
    boluses = (_c.patient == write.patient, _c.kind == "bolus", _c.source == SOURCE, _c.removed.is_(None))
    rows = write.connection.execute(select(_c.time_s, _c.added).where(*boluses, _c.added.not_in(noted)))
    return [(time_s, added) for time_s, added in rows]


def undo(write: Write, id_: str) -> Undone:
    """Earlier decisions can still be replayed: the records and models count until this revision."""
    connection, every = write.connection, imports_of(write.connection, write.patient)
    one = next((one for one in every if str(one.id) == id_.strip()), None)
    if one is None or one.undone:
        problem = f"import {one.id} is undone already" if one else f"there is no import {id_[:40]!r}"
        raise NotFound("--undo", f"{problem} for this patient; see choki import --list")
    row = {"patient": write.patient, "added": one.id}
    if not connection.execute(update(imports).filter_by(**row).values(removed=write.revision)).rowcount:
        connection.execute(insert(imports), {**row, "removed": write.revision, "files": "[]"})

    removed = _withdraw(write, one.id)
    restored = _restore(write, one.id, [other.id for other in every if other.undone])
    retired = _retire_models(write, one)
    decided = decisions.newest(connection, write.patient, write.revision) is not None
    write.set(outdated=decided)  # a running service falls back, which ends a raise
    versions = connection.scalars(select(therapies.c.added).where(therapies.c.patient == write.patient)).all()
    unused = versions == [one.id] and not decided
    if unused:
        connection.execute(delete(therapies).filter_by(**row))
        write.set(controller=None)
    first_s, last_s = one.first_s or 0.0, one.last_s or 0.0
    later = [other for other in every if other.id > one.id and not other.undone]
    overlapping = [
        o.id for o in later if (o.first_s or 0) <= last_s + 86400 and first_s - 86400 <= (o.last_s or 0)
    ]
    kept = not unused and max(versions, default=0) == one.id
    return Undone(removed, restored, retired, unused, kept, overlapping)


def _withdraw(write: Write, revision: int) -> Counter[str]:
    """As `Write.withdraw`, for a million records at once. Their copies from other sources count instead."""
    standing = (_c.patient == write.patient, _c.removed.is_(None))
    ours = (*standing, _c.source == SOURCE, exists().where(*_SAME_RECORD, _other.c.added == revision))
    counting = select(_c.kind, func.count()).where(*ours, _c.twin_of.is_(None)).group_by(_c.kind)
    removed = Counter({row[0]: row[1] for row in write.connection.execute(counting)})
    write.connection.execute(update(records).where(*ours).values(removed=write.revision))
    original = (*_SAME_RECORD[:2], _other.c.id == _c.twin_of, _other.c.removed == write.revision)
    write.connection.execute(
        update(records).where(*standing, exists().where(*original)).values(removed=write.revision)
    )
    _store_again(write, _c.removed == write.revision, _c.source != SOURCE)
    return removed


def _restore(write: Write, revision: int, undone: list[int]) -> Counter[str]:
    """What the import's files marked as deleted."""
    deleted = (_c.patient == write.patient, _c.removed == revision, _c.deleted)
    if write.connection.execute(update(records).where(*deleted).values(deleted=False)).rowcount == 0:
        return Counter()
    return _store_again(write, _c.removed == revision, ~_c.deleted, _c.added.not_in([revision, *undone]))


def _store_again(write: Write, *which: ColumnElement[bool]) -> Counter[str]:
    """Counts, by kind, those that count."""
    statement = select(*(_c[name] for name in RecordRow._fields), _c.source)
    statement = statement.where(_c.patient == write.patient, *which).order_by(_c.source, _c.kind, _c.time_s)
    counted: Counter[str] = Counter()
    for source, group in groupby(write.connection.execute(statement).all(), lambda row: row.source):
        again = [RecordRow._make(row[:-1]) for row in group]
        for first in range(0, len(again), _CHUNK):
            counted.update(record.kind for record in write.add(again[first : first + _CHUNK], source).new)
    return counted


def _retire_models(write: Write, one: Import) -> int:
    """The first model that could have learned from the import, and all later ones, which build on it."""
    uses = model_uses.c
    since = (uses.patient == write.patient, uses.added > one.id)
    reached = uses.time_s <= (one.last_s or 0.0) + LEARNING_WINDOW_S
    first = write.connection.scalar(select(func.min(uses.added)).where(*since, reached))
    if first is None:
        return 0
    in_use = update(model_uses).where(*since, uses.added >= first, uses.removed.is_(None))
    write.set(last_learning=None)
    return write.connection.execute(in_use.values(removed=write.revision)).rowcount
