"""Records as entries and treatments. A decision is no record, so neither advice nor a command is here."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from heapq import merge
from itertools import islice
from typing import Any

from sqlalchemy import ColumnElement, exists, func, select

from controller_core.therapy import Therapy
from device_adapters.nightscout.fields import iso
from service.nightscout._served.ids import NAME, served_id
from service.nightscout.derive import SOURCE
from service.nightscout.documents import Documents, within
from service.nightscout.find import Find
from service.store._origins import origin_of
from service.store.history import Reader
from service.store.record import TREATS_LOW
from service.store.tables import records
from service.store.twins import TOLERANCES

_EVENT_TYPES = {
    "meal": "Carb Correction",
    "bolus": "Correction Bolus",
    "delivery": "Temp Basal",
    "meter": "BG Check",
}
KINDS = {"entries": ("reading",), "treatments": tuple(_EVENT_TYPES)}
# Exports cut times to the minute.
_SAME_DELIVERY_S = 60.0
_ROWS_PER_FETCH = 200

_c = records.c
_ROWS = select(_c.kind, _c.id, _c.time_s, _c.amount, _c.duration_min, _c.detail)


def newest(
    documents: Documents, find: Find, start_s: float, count: int, therapy: Therapy | None
) -> list[tuple[float, dict[str, Any]]]:
    """With their times, newest first. One that an app also uploaded is left to that app's document."""
    connection, patient, collection = documents.connection, documents.patient, documents.collection
    by_type = Find(tuple(one for one in find.required if one.field == "eventType"))
    kinds = [kind for kind in KINDS[collection] if by_type.matches({"eventType": _EVENT_TYPES.get(kind)}, 0)]

    def of_kind(kind: str) -> Generator[Any, None, None]:
        statement = (
            _ROWS.where(_c.patient == patient, _c.kind == kind, *within(_c.time_s, find, start_s))
            .where(_c.source != SOURCE, _c.removed.is_(None), _c.twin_of.is_(None))
            .where(~_told_elsewhere(patient, kind))
            .order_by(_c.time_s.desc(), _c.added.desc())
        )
        with connection.execute(statement.execution_options(yield_per=_ROWS_PER_FETCH)) as rows:
            yield from rows

    with ExitStack() as stack:
        streams = [stack.enter_context(closing(of_kind(kind))) for kind in kinds]
        rows = merge(*streams, key=lambda row: -row.time_s)
        timed = ((round(row.time_s, 3), _document(row, therapy)) for row in rows)
        return list(islice(((time_s, one) for time_s, one in timed if find.matches(one, time_s)), count))


def ever_held(reader: Reader, collection: str, start_s: float, end_s: float) -> list[dict[str, Any]]:
    """Every version of every record in the span, deleted ones too."""
    span = (_c.kind.in_(KINDS[collection]), _c.time_s.between(start_s, end_s))
    rows = reader.connection.execute(_ROWS.where(_c.patient == reader.patient, _c.source != SOURCE, *span))
    return [_document(row, None) for row in rows]


def _document(row: Sequence[Any], therapy: Therapy | None) -> dict[str, Any]:
    kind, record_id, time_s, amount, minutes, detail = row
    id_ = served_id(time_s, kind, record_id)
    names = {"_id": id_, "identifier": id_}
    if kind == "reading":
        sensor, noisy = origin_of(detail)
        entry = {"type": "sgv", "sgv": round(amount), "date": round(1000 * time_s), "dateString": iso(time_s)}
        return {**names, **entry, "device": sensor or NAME, **({"noise": 3} if noisy else {})}
    fields: dict[str, Any] = {"duration": minutes} if minutes else {}
    if kind == "meal":
        fields |= {"carbs": amount, **({"foodType": "treats a low"} if detail == TREATS_LOW else {})}
    elif kind == "bolus":
        fields |= {"insulin": amount, "type": "square" if minutes else "normal"}
    elif kind == "meter":
        fields = {"glucose": amount, "glucoseType": "Finger", "units": "mg/dl"}
    elif minutes:
        fields |= {"temp": "absolute", "absolute": amount, "rate": amount}
    else:  # Back on the schedule. LoopFollow skips an end without a rate, and draws the rate of one with it.
        fields = {"duration": 0, **({"absolute": therapy.scheduled_u_per_h(time_s)} if therapy else {})}
    return {**names, "eventType": _EVENT_TYPES[kind], "created_at": iso(time_s), "enteredBy": NAME, **fields}


def _told_elsewhere(patient: str, kind: str) -> ColumnElement[bool]:
    other = records.alias().c
    if kind == "delivery":  # Deliveries have no twins: each copy counts, and cuts the one before.
        within_s = _SAME_DELIVERY_S
        leads = (other.source == SOURCE) | ((_c.source == "import") & (other.source != "import"))
        same = leads & (func.abs(other.amount - _c.amount) < 0.001) & (other.duration_min == _c.duration_min)
    else:
        within_s, same = TOLERANCES[kind][0], (other.source == SOURCE) & (other.twin_of == _c.id)
    near = other.time_s.between(_c.time_s - within_s, _c.time_s + within_s)
    return exists().where(other.patient == patient, other.kind == kind, near, other.removed.is_(None), same)
