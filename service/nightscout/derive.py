"""Keeps our records equal to what the stored documents stand for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import func, select

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.therapy import Therapy
from device_adapters.nightscout import translate_entry, translate_treatment
from device_adapters.nightscout._witnesses import device_of, finger_stick_mg_dl, is_noisy
from device_adapters.nightscout.combine import _whole
from device_adapters.nightscout.fields import as_float
from device_adapters.nightscout.translation import Bolus, ExtendedBolus, Food, Meal, Reading
from service.nightscout.documents import Documents, Stored
from service.nightscout.versions import BESIDE, Edit
from service.store._origins import MAX_SOURCE_LENGTH, detail_of
from service.store._overrides import UPLOADED, override_detail
from service.store.history import LONGEST_RUN_S, Reader
from service.store.record import TREATS_LOW, Kind, RecordRow, check
from service.store.tables import records
from service.store.twins import TOLERANCES
from service.store.write import Write

SOURCE = UPLOADED
# How far from its own time a treatment can change a record: a rate that it cuts, or a meal that it delays.
REACH_S = LONGEST_RUN_S + 3600.0
_KINDS: tuple[Kind, ...] = ("meal", "bolus", "delivery", "override")


def derive_readings(write: Write, edits: Sequence[Edit]) -> None:
    standing = {record.id for _, after in edits if not after.deleted for record in _readings(after)}
    taken_back = [record for one in _taken_back(edits) for record in _readings(one)]
    _replace(
        write,
        edits,
        _readings,
        [one for one in taken_back if one.kind == "reading" and one.id not in standing],
    )


def _replace(
    write: Write,
    edits: Sequence[Edit],
    records_of: Callable[[Stored], Iterable[RecordRow]],
    taken_back: Sequence[RecordRow] = (),
) -> None:
    """For records that each follow from one document alone."""
    before, after = (
        {
            (record.kind, record.id): record
            for one in side
            if one and not one.deleted
            for record in records_of(one)
        }
        for side in ([edit.before for edit in edits], [edit.after for edit in edits])
    )
    gone = before.keys() - after.keys()
    for kind in {kind for kind, _ in gone}:
        write.withdraw(kind, sorted(id_ for of_kind, id_ in gone if of_kind == kind))
    _withdraw_copies(write, taken_back)
    write.add(list(after.values()), SOURCE, replace=True)


def derive_treatments(write: Write, edits: Sequence[Edit]) -> None:
    """Treatments bear on each other, so the records around each edit are made anew and compared."""
    _replace(write, edits, lambda one: _finger_stick("treatments", one))
    versions = [one for edit in edits for one in edit if one and not one.deleted]
    times_s = [one.time_s for one in versions if translate_treatment(one.document(), one.received_s).records]
    for start_s, end_s in _spans(times_s):
        wanted = {one.id: one for one in _wanted(write, start_s, end_s) if start_s <= one.time_s <= end_s}
        for kind in _KINDS:
            held = _held(write, kind, start_s, end_s)
            if gone := held - wanted.keys():
                write.withdraw(kind, sorted(gone))
            write.add([one for one in wanted.values() if one.kind == kind and one.id not in held], SOURCE)
    parts = [part for one in _taken_back(edits) for part in translate_treatment(_valid(one)).records]
    meals = [RecordRow("meal", part.time_s, part.carbs_g) for part in parts if isinstance(part, Meal | Food)]
    boluses = [
        RecordRow("bolus", one.time_s, one.units) for one in parts if isinstance(one, Bolus | ExtendedBolus)
    ]
    _withdraw_copies(write, meals + boluses)


def _taken_back(edits: Sequence[Edit]) -> Iterator[Stored]:
    """The versions that no longer hold, with those that arrive already deleted."""
    for before, after in edits:
        if before and not before.deleted:
            yield before
        elif before is None and after.deleted:
            yield after._replace(deleted=False)


def _valid(one: Stored) -> dict[str, Any]:
    return one.document() | {"isValid": True}


def _withdraw_copies(write: Write, taken_back: Sequence[RecordRow]) -> None:
    """An imported copy would go on counting beside the edit, and so would a meal logged by our own route.

    A bolus or a reading from our own routes stays: it is a device's own word.
    """
    columns = records.c
    for kind, time_s, amount, *_ in taken_back:
        within_s, within_amount = TOLERANCES[kind]
        statement = select(columns.id, columns.source).where(
            *(columns.patient == write.patient, columns.kind == kind, columns.removed.is_(None)),
            columns.time_s.between(time_s - within_s, time_s + within_s),
            func.abs(columns.amount - amount) <= within_amount,
        )
        alike = write.connection.execute(statement).all()
        if all(source != SOURCE for _, source in alike):
            write.withdraw(kind, [id_ for id_, source in alike if source == "import" or kind == "meal"])


def _readings(entry: Stored) -> Iterator[RecordRow]:
    document = _valid(entry)
    detail = detail_of(device_of(document)[:MAX_SOURCE_LENGTH], is_noisy(document))
    found = translate_entry(document).records
    # The origin is no part of the id, so that an edit of the noise alone finds its record.
    for record in _named(RecordRow("reading", *one) for one in found if isinstance(one, Reading)):
        yield record._replace(detail=detail)
    yield from _finger_stick("entries", entry)


def _finger_stick(collection: str, one: Stored) -> Iterator[RecordRow]:
    with suppress(InvalidInput):  # the sender was told when it came
        glucose_mg_dl = finger_stick_mg_dl(collection, one.document())
        if glucose_mg_dl is not None and one.time_s <= one.received_s + limits.MAX_FUTURE_S:
            yield RecordRow("meter", one.time_s, glucose_mg_dl, id=f"ns-{collection}-{one.object_id}")


def _spans(times_s: list[float]) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for time_s in sorted(times_s):
        joins = spans and time_s - REACH_S <= spans[-1][1]
        spans.append((spans.pop()[0] if joins else time_s - REACH_S, time_s + REACH_S))
    return spans


def _wanted(write: Write, start_s: float, end_s: float) -> Iterator[RecordRow]:
    reader = Reader(write.connection, write.patient, write.revision)
    stored = Documents(write.connection, write.patient, "treatments").between(
        start_s - REACH_S, end_s + REACH_S
    )
    parts = (
        part
        for document, one in _without_doubled_food(stored)
        for part in translate_treatment(document, one.received_s).records
    )
    food, boluses, deliveries, overrides = _whole(parts, _therapy_at(reader, start_s - REACH_S))
    yield from _named(
        RecordRow("meal", time_s, carbs_g, minutes or None, TREATS_LOW if treats_low else None)
        for time_s, carbs_g, minutes, treats_low in food
    )
    yield from _named(
        RecordRow("bolus", time_s, units, minutes or None) for time_s, units, minutes in boluses
    )
    yield from _named(
        RecordRow("delivery", start, rate, round(minutes, 6)) for start, rate, minutes in deliveries
    )
    yield from _named(
        RecordRow(
            "override",
            one.start_s,
            one.target_mg_dl,
            round((one.end_s - one.start_s) / 60, 6),
            override_detail(one.kind, one.insulin_percent),
        )
        for one in overrides
    )


def _without_doubled_food(stored: list[Stored]) -> Iterator[tuple[dict[str, Any], Stored]]:
    """Treatments that may be edits of each other count all their insulin, and the least of their food."""
    fed = set()
    documents = [(one.document(), one) for one in stored]
    for document, one in sorted(
        documents, key=lambda pair: (as_float(pair[0].get("carbs")) or 0, pair[1].object_id)
    ):
        first = str(document.get(BESIDE, one.object_id))
        yield document | {"carbs": None} if first in fed else document, one
        if (as_float(document.get("carbs")) or 0) > 0:
            fed.add(first)


def _therapy_at(reader: Reader, since_s: float) -> Callable[[float], Therapy | None]:
    """Before the first therapy, that one is the best guess at the schedule."""
    versions = reader.therapies(since_s)
    first = versions[-1].therapy if versions else None
    return lambda time_s: next((one.therapy for one in versions if one.start_s <= time_s), first)


def _held(write: Write, kind: Kind, start_s: float, end_s: float) -> set[str]:
    columns = records.c
    ours = (columns.patient == write.patient, columns.kind == kind, columns.source == SOURCE)
    live = (columns.removed.is_(None), columns.time_s.between(start_s, end_s))
    return set(write.connection.scalars(select(columns.id).where(*ours, *live)))


def _named(given: Iterable[RecordRow]) -> Iterator[RecordRow]:
    """The id is the content, so a record that the person deleted is not brought back by a resend."""
    for record in given:
        with suppress(InvalidInput):  # only a meal moved to before the year 2000
            check(record)
            yield record._replace(id=f"ns-{record.identified().id}")
