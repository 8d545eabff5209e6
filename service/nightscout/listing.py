"""What GET answers: documents, newest first."""

import math
from typing import Any

from sqlalchemy import Connection, exists, select

from device_adapters.nightscout.fields import as_float, iso
from device_adapters.nightscout.identity import digest
from service.nightscout.derive import SOURCE
from service.nightscout.documents import Documents, within
from service.nightscout.find import Find
from service.store.tables import records
from service.store.twins import TOLERANCES

# As in Nightscout, a filter without a time or an id covers this much. Trio would take older meals as new.
UNDATED_S = 4 * 86400.0
# A change between readings further apart than this says nothing of the trend.
DELTA_WITHIN_S = 15 * 60.0

Document = dict[str, Any]


def listed(documents: Documents, find: Find, count: int, start_s: float) -> list[Document]:
    if documents.collection != "entries":
        return [one.document() for one in documents.newest(find, count, start_s)]
    # One more than asked for gives the oldest its delta.
    entries = [one.document() for one in documents.newest(find, count + 1, start_s)]
    if len(entries) > count:  # Anything older could not make the list, so it is not searched.
        start_s = entries[-1]["date"] / 1000
    if not find.ids():
        entries += _other_readings(documents.connection, documents.patient, find, count + 1, start_s)
    entries.sort(key=lambda entry: entry["date"], reverse=True)
    readings = [entry for entry in entries if entry["type"] == "sgv"]
    for reading, before in zip(readings, [*readings[1:], None], strict=False):
        if as_float(reading.get("delta")) is None:
            reading["delta"] = _delta_mg_dl(reading, before)
    return entries[:count]


def start_of(find: Find, now_s: float) -> float:
    dated = find.span_s() != (-math.inf, math.inf) or find.names_documents()
    return now_s - UNDATED_S if find and not dated else -math.inf


def _delta_mg_dl(reading: Document, before: Document | None) -> float:
    """Over five minutes, and 0 where it is unknown: some clients fail on an entry without it."""
    if before is None or not 0 < (apart_s := (reading["date"] - before["date"]) / 1000) <= DELTA_WITHIN_S:
        return 0.0
    return float(round(300 * (reading["sgv"] - before["sgv"]) / apart_s, 1))


def _other_readings(
    connection: Connection, patient: str, find: Find, count: int, start_s: float
) -> list[Document]:
    """Readings that came by another way, as entries, so that a follower app shows them too."""
    own, twin = records.c, records.alias().c
    within_s = TOLERANCES["reading"][0]
    also_uploaded = exists().where(
        *(twin.patient == patient, twin.kind == "reading", twin.source == SOURCE, twin.removed.is_(None)),
        *(twin.time_s.between(own.time_s - within_s, own.time_s + within_s), twin.twin_of == own.id),
    )
    statement = (
        select(own.id, own.time_s, own.amount)
        .where(own.patient == patient, own.kind == "reading", *within(own.time_s, find, start_s))
        .where(own.source != SOURCE, own.removed.is_(None), own.twin_of.is_(None), ~also_uploaded)
        .order_by(own.time_s.desc())
    )
    entries: list[Document] = []
    with connection.execute(statement.execution_options(yield_per=200)) as rows:
        for id_, time_s, glucose_mg_dl in rows:
            entry = {"_id": digest(id_), "type": "sgv", "sgv": round(glucose_mg_dl), "device": "choki-loop"}
            entry |= {"date": round(1000 * time_s), "dateString": iso(time_s)}
            if find.matches(entry, time_s):
                entries.append(entry)
                if len(entries) == count:
                    break
    return entries
