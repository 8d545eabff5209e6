"""The stored documents of one patient and collection."""

import json
import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, delete, insert, or_, select

from device_adapters.nightscout.identity import digest
from service.nightscout.find import Find
from service.store.tables import nightscout_documents as table

_c = table.c
_KEYS_PER_QUERY = 500
_ROWS_PER_FETCH = 200


class Stored(NamedTuple):
    """`body` is JSON. `received_s` is the "now" at which it was translated."""

    object_id: str
    client_id: str | None
    time_s: float
    kind: str
    body: str
    problem: str | None
    deleted: bool
    received_s: float

    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = json.loads(self.body)
        return document


def as_json(value: Any) -> str:
    """ASCII only, so that every database takes it, and the same text for the same content."""
    return json.dumps(value, separators=(",", ":"), sort_keys=True)


@dataclass(frozen=True)
class Documents:
    connection: Connection
    patient: str
    collection: str

    def having(self, column: str, values: Collection[Any]) -> list[Stored]:
        """Deleted ones too."""
        statements = (self._select(_c[column].in_(some)) for some in _chunks(values))
        return [Stored._make(row) for statement in statements for row in self.connection.execute(statement)]

    def between(self, start_s: float, end_s: float) -> list[Stored]:
        statement = self._select(~_c.deleted, _c.time_s.between(start_s, end_s))
        return [Stored._make(row) for row in self.connection.execute(statement)]

    def newest(self, find: Find, count: int, start_s: float = -math.inf) -> list[Stored]:
        """Newest first. The database narrows by time and id; the rest of the filter runs here."""
        narrow = [~_c.deleted, *within(_c.time_s, find, start_s)]
        for field, _, (value,) in find.ids():
            if field == "_id":
                own = [_c.object_id == value.lower()] if value.isascii() and value.isalnum() else []
                narrow.append(or_(*own, _c.client_id == digest(value)))
            else:
                narrow.append(_c.body.contains(as_json(value)[1:-1], autoescape=True))
        statement = self._select(*narrow).order_by(_c.time_s.desc())
        found: list[Stored] = []
        with self.connection.execute(statement.execution_options(yield_per=_ROWS_PER_FETCH)) as rows:
            for stored in map(Stored._make, rows):
                if not find or find.matches(stored.document(), stored.time_s):
                    found.append(stored)
                    if len(found) == count:
                        break
        return found

    def save(self, versions: Collection[Stored]) -> None:
        """Each in place of any with its id."""
        for ids in _chunks([one.object_id for one in versions]):
            self.connection.execute(delete(table).where(*self._own(), _c.object_id.in_(ids)))
        if versions:
            own = {"patient": self.patient, "collection": self.collection}
            self.connection.execute(insert(table), [own | one._asdict() for one in versions])

    def forget_before(self, time_s: float) -> None:
        self.connection.execute(delete(table).where(*self._own(), _c.time_s < time_s))

    def _own(self) -> tuple[ColumnElement[bool], ...]:
        return _c.patient == self.patient, _c.collection == self.collection

    def _select(self, *conditions: ColumnElement[bool]) -> Select[Any]:
        return select(*(_c[name] for name in Stored._fields)).where(*self._own(), *conditions)


def within(time_s: ColumnElement[float], find: Find, start_s: float) -> list[ColumnElement[bool]]:
    earliest_s, latest_s = find.span_s()
    return [time_s >= max(earliest_s, start_s, 0.0), *([time_s <= latest_s] if latest_s < math.inf else [])]


def _chunks(values: Iterable[Any]) -> Iterator[list[Any]]:
    listed = list(values)
    for first in range(0, len(listed), _KEYS_PER_QUERY):
        yield listed[first : first + _KEYS_PER_QUERY]
