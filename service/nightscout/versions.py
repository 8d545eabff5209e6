"""Which stored document an uploaded row is a version of, and whether it replaces it."""

from collections.abc import Sequence
from typing import NamedTuple

from controller_core.records import Override
from device_adapters.nightscout import Translation, is_deleted, object_id
from device_adapters.nightscout._witnesses import device_of
from device_adapters.nightscout.fields import Document, as_float
from device_adapters.nightscout.identity import digest
from device_adapters.nightscout.long_acting import long_acting_u
from device_adapters.nightscout.translation import Bolus, ExtendedBolus, Food, Meal
from service.nightscout.documents import Documents, Stored
from service.nightscout.incoming import Incoming, has_own_id, translate

# Marks a treatment without an id that has the time and type of another, and other insulin.
BESIDE = "beside"
_AMOUNTS = ("insulin", "carbs", "absolute", "percent")


class Edit(NamedTuple):
    before: Stored | None
    after: Stored


class Versions:
    """The stored documents that a batch may touch, as the batch changes them. Each row must have a time."""

    def __init__(self, documents: Documents, rows: Sequence[Incoming], now_s: float) -> None:
        self._collection, self._now_s = documents.collection, now_s
        keys = [row.keys() for row in rows]
        found = documents.having("object_id", {id_ for id_, _ in keys})
        if self._collection == "entries":  # An entry is its time and type, whatever id it came with.
            found += documents.having("object_id", {_of_device(row.keys()[0], row.sent) for row in rows})
        else:
            found += documents.having("client_id", {name for _, name in keys if name})
            found += documents.having("time_s", {row.translation.time_s for row in rows})
        self._before = {one.object_id: one for one in found}
        self._by_id: dict[str, Stored] = {}
        self._by_client: dict[str | None, str] = {}
        self._by_event: dict[tuple[object, ...], dict[str, bool]] = {}
        for one in self._before.values():
            self._keep(one)

    def edits(self) -> list[Edit]:
        return [Edit(self._before.get(id_), one) for id_, one in self._by_id.items() if self._changed(one)]

    def take(self, row: Incoming, restore: bool) -> Stored:
        """The row in its stored form, whether or not that is kept.

        `restore` lets the very document that was deleted come back: Juggluco edits by deleting, then putting.
        """
        id_ = self._id_of(row)
        if self._is_other_insulin(row, id_):
            row, id_ = row._replace(sent={**row.sent, BESIDE: id_}), digest(id_, _insulin(row.sent))
        old = self._by_id.get(id_)
        time_s = old.time_s if old and not row.has_own_time else row.translation.time_s
        assert time_s is not None
        new = row.stored(id_, time_s, self._now_s)
        if old and new.client_id is None:
            new = new._replace(client_id=old.client_id)
        same_events = self._same_events(new, row.has_own_id)
        if new.deleted:
            for other in same_events:
                self._keep(other._replace(deleted=True))
        elif any(is_deleted(other.document()) for other in same_events):
            return new
        if old is None or self._replaces(row, new, old, restore):
            self._keep(new)
        return new

    def _id_of(self, row: Incoming) -> str:
        id_, name = row.keys()
        if self._collection == "entries":
            # Another device's value for the same instant is a second witness, and no edit of the first.
            own_id, first = _of_device(id_, row.sent), self._by_id.get(id_)
            other = first.document() if first and not first.deleted else row.sent
            differs = any(other.get(field) != row.sent.get(field) for field in ("sgv", "mbg"))
            rival = differs and device_of(other) != device_of(row.sent)
            return own_id if own_id in self._by_id or (rival and not is_deleted(row.sent)) else id_
        if id_ not in self._by_id:
            return self._by_client.get(name, id_) if name else id_
        if not row.has_own_id:
            # A meal and its bolus may share their time and type. Neither is an edit of the other.
            held, new = _kinds(self._translation(self._by_id[id_])), _kinds(row.translation)
            if held and new and held.isdisjoint(new):
                id_ = digest(id_, sorted(new))
        return id_

    def _is_other_insulin(self, row: Incoming, id_: str) -> bool:
        """Only an edit that names its record may lower the insulin that went in."""
        if self._collection != "treatments" or row.has_own_id or id_ not in self._by_id:
            return False
        given = _insulin(self._by_id[id_].document())
        return any(given) and given != _insulin(row.sent)

    def _replaces(self, row: Incoming, new: Stored, old: Stored, restore: bool) -> bool:
        if new.deleted:
            return True
        if old.deleted:
            # Trio edits an override by deleting it and posting it again.
            anew = restore or new.body != old.body or Override.__name__ in _kinds(row.translation)
            return anew and not is_deleted(old.document())
        if new.problem and not long_acting_u(row.sent):
            # A bad edit must not undo a good record, least of all hide its insulin.
            held, left = _kinds(self._translation(old)), _kinds(row.translation)
            return not (held and not left) and Bolus.__name__ not in held - left
        return True

    def _same_events(self, new: Stored, named: bool) -> list[Stored]:
        """Where one side has no id, only time, type and amounts link a deletion to its record."""
        if self._collection != "treatments":
            return []
        others = self._by_event.get(_event(new), {})
        ids = [id_ for id_, other_named in others.items() if not (named and other_named)]
        return [self._by_id[id_] for id_ in ids if id_ != new.object_id]

    def _keep(self, one: Stored) -> None:
        if self._collection == "treatments":
            if old := self._by_id.get(one.object_id):
                del self._by_event[_event(old)][old.object_id]
            self._by_event.setdefault(_event(one), {})[one.object_id] = _came_with_id(one)
        self._by_id[one.object_id] = one
        self._by_client[one.client_id] = one.object_id

    def _changed(self, one: Stored) -> bool:
        before = self._before.get(one.object_id)
        return before is None or before._replace(received_s=one.received_s) != one

    def _translation(self, one: Stored) -> Translation:
        return translate(self._collection, one.document(), one.received_s)


def _of_device(id_: str, entry: Document) -> str:
    return digest(id_, device_of(entry))


def _kinds(translation: Translation) -> set[str]:
    names: dict[type, str] = {ExtendedBolus: Bolus.__name__, Food: Meal.__name__}
    return {names.get(type(record), type(record).__name__) for record in translation.records}


def _insulin(treatment: Document) -> tuple[float, ...]:
    names = ("insulin", "enteredinsulin", "relative", "absolute", "rate", "percent")
    return tuple(max(as_float(treatment.get(name)) or 0.0, 0.0) for name in names)


def _event(treatment: Stored) -> tuple[object, ...]:
    document = treatment.document()
    return treatment.time_s, treatment.kind, *(as_float(document.get(name)) or 0.0 for name in _AMOUNTS)


def _came_with_id(treatment: Stored) -> bool:
    if BESIDE in treatment.document():
        return False
    bare = {name: value for name, value in treatment.document().items() if name != "_id"}
    return has_own_id(bare) or object_id("treatments", bare, treatment.time_s) != treatment.object_id
