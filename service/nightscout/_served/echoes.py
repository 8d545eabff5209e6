"""Uploaded rows that we served ourselves. They add nothing, even once their record is changed or deleted."""

from collections import defaultdict
from typing import Any

from device_adapters.nightscout import Translation, translate_entry, translate_treatment
from device_adapters.nightscout.identity import digest
from service.nightscout._served import profile, records
from service.nightscout._served.ids import NAME, id_in, time_in
from service.nightscout.incoming import Incoming
from service.store.history import Reader

_EDITED = "_id: this was not uploaded here, so an upload cannot change it; use the dashboard or the main API"


def without_echoes(reader: Reader, collection: str, rows: list[Incoming]) -> list[Incoming]:
    """Each echo loses its time, so that it is answered and not kept."""
    if collection in records.KINDS:
        return _without_records(reader, collection, rows)
    versions = reader.therapies() if collection == "profile" else []
    stores = [profile.document(version)["store"] for version in versions]

    def is_ours(sent: dict[str, Any]) -> bool:
        if collection == "profile":  # With other settings, it is a new profile that an app made from ours.
            return sent.get("enteredBy") == NAME and sent.get("store") in stores
        return collection == "devicestatus" and sent.get("device") == NAME

    return [
        _echo(row, id_in(row.sent) or digest(row.sent))
        if isinstance(row.sent, dict) and is_ours(row.sent)
        else row
        for row in rows
    ]


def _without_records(reader: Reader, collection: str, rows: list[Incoming]) -> list[Incoming]:
    """What another choki-loop served has the same form, but none of our ids. It counts like any upload.

    So does a copy that has lost its id, which the store then takes for a twin of its record.
    """
    ids = [id_in(row.sent) for row in rows]
    if not (times_s := [time_in(id_) or 0 for id_ in ids if id_]):
        return rows
    versions = defaultdict(list)
    for one in records.ever_held(reader, collection, min(times_s), max(times_s) + 1):
        versions[one["_id"]].append(one)

    def echo(row: Incoming, id_: str) -> Incoming:
        same = any(_meaning(collection, one) == _meaning(collection, row.sent) for one in versions[id_])
        return _echo(row, id_, None if same else _EDITED)

    return [echo(row, id_) if id_ and id_ in versions else row for row, id_ in zip(rows, ids, strict=True)]


def _echo(row: Incoming, id_: str, problem: str | None = None) -> Incoming:
    return Incoming(row.collection, row.sent | {"_id": id_}, Translation(None, problem=problem))


def _meaning(collection: str, document: dict[str, Any]) -> object:
    translation = (translate_entry if collection == "entries" else translate_treatment)(document)
    return translation.time_s, translation.records, translation.unused, document.get("glucose")
