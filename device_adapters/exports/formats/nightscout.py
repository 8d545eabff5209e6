"""Nightscout's entries, treatments and profiles. `device_adapters.nightscout` says what each means."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from controller_core.errors import InvalidInput
from controller_core.pieces import in_pieces
from controller_core.records import Meals, Override
from controller_core.therapy import Therapy
from device_adapters import nightscout
from device_adapters.exports.cells import Unreadable
from device_adapters.exports.formats.flattened import Document
from device_adapters.exports.found import FINGER_STICK, Found
from device_adapters.nightscout.combine import _food
from device_adapters.nightscout.fields import as_float, time_of
from device_adapters.nightscout.translation import Bolus, Meal, NightscoutRecord, PercentBasal, Translation

NAME = "Nightscout"
# Treatments are held whole until the last file is read. A loop writes about 150,000 in a year.
MAX_TREATMENTS = 1_000_000
SAME_EVENT_S = 60.0
_ENTRY_FIELDS = ("sgv", "mbg", "dateString")
_TREATMENT_FIELDS = ("eventType", "carbs", "insulin")
_ID_FIELDS = ("_id", "identifier", "syncIdentifier", "uuid")
_MOST_NOTICES = 10
_DELETED = "it is marked isValid: false, so it is deleted"
_VALUES = re.compile(r"(?<=: )('.*'|\".*\"|-?[\d.e+]+)(?= is | U/h)")


def collection_of(document: Document) -> str | None:
    if any(field in document for field in _ENTRY_FIELDS) and "eventType" not in document:
        return "entries"
    if document.get("type") in ("sgv", "mbg", "cal") and "date" in document:
        return "entries"
    if any(field in document for field in _TREATMENT_FIELDS):
        return "treatments"
    if "store" in document or ("basal" in document and "sens" in document):
        return "profile"
    return "devicestatus" if "created_at" in document and "device" in document else None


@dataclass(frozen=True, slots=True)
class _Version:
    """Of a treatment's versions a deleted one wins, then the last modified, then the last read."""

    deleted: bool
    modified_ms: float
    records: tuple[NightscoutRecord, ...]
    found: Found
    number: int


class _Entered:
    """The records of treatments that have an id and stand. What was deleted and entered again counts."""

    def __init__(self, records: Iterable[NightscoutRecord]) -> None:
        self._times_s: dict[object, list[float]] = defaultdict(list)
        for time_s, what in sorted(map(self._split, records), key=lambda pair: pair[0]):
            self._times_s[what].append(time_s)

    def __contains__(self, record: NightscoutRecord) -> bool:
        time_s, what = self._split(record)
        times_s = self._times_s.get(what, [])
        return bisect_left(times_s, time_s - SAME_EVENT_S) < bisect_right(times_s, time_s + SAME_EVENT_S)

    @staticmethod
    def _split(record: NightscoutRecord) -> tuple[float, object]:
        if isinstance(record, Override):
            return record.start_s, (record.kind, record.target_mg_dl)
        return record[0], (type(record), record[1:2])


class Site:
    """All files' documents. Treatments wait for the end: another file may edit them or hold the profile."""

    def __init__(self, timezone: str | None, merged: Counter[str]) -> None:
        self._timezone, self._merged = timezone, merged
        self._treatments: dict[object, _Version] = {}

    def add(self, collection: str, document: Document, found: Found) -> None:
        if collection == "profile":
            return self._profile(document, found)
        if collection == "devicestatus":
            return found.skip("a device's status holds no records")
        deleted = nightscout.is_deleted(document)
        translate = nightscout.translate_entry if collection == "entries" else nightscout.translate_treatment
        translation = translate({**document, "isValid": True} if deleted else document)
        if translation.time_s is None:
            raise Unreadable("a document with a time", translation.problem)
        if deleted:
            found.skip(_DELETED)
        else:
            _account_for(translation, found)
        if collection == "treatments":
            return self._treatment(document, translation.time_s, translation.records, found)
        for record in translation.records:
            time_s, glucose_mg_dl = record  # type: ignore[misc]
            if deleted:
                found.deleted.append(("readings", (time_s, glucose_mg_dl)))
            else:
                found.reading(time_s, glucose_mg_dl)
        return None

    def _treatment(
        self, document: Document, time_s: float, records: tuple[NightscoutRecord, ...], found: Found
    ) -> None:
        deleted = nightscout.is_deleted(document)
        if not (records or deleted):
            return
        named = any(document.get(field) for field in _ID_FIELDS)
        name = nightscout.object_id("treatments", document, time_s) if named else records
        version = _Version(
            deleted, as_float(document.get("srvModified")) or 0.0, records, found, found.where[1]
        )
        if (other := self._treatments.get(name)) is not None:
            self._merged["treatments that are another version of the same document"] += 1
            older, version = sorted((other, version), key=lambda one: (one.deleted, one.modified_ms))
            if older.records != version.records:
                self._treatments[name, older.records] = _Version(True, 0.0, older.records, older.found, 0)
        self._treatments[name] = version
        if len(self._treatments) > MAX_TREATMENTS:
            problem = (
                f"is too long: the limit is {MAX_TREATMENTS:,} treatments in all; export shorter periods"
            )
            raise InvalidInput(found.account.name, problem)

    def _profile(self, document: Document, found: Found) -> None:
        if nightscout.is_deleted(document):
            return found.skip(_DELETED)
        store = document.get("store")
        for settings in store.values() if isinstance(store, dict) else [document]:
            if isinstance(settings, dict) and not settings.get("timezone"):
                settings["timezone"] = self._timezone
        try:
            return found.therapy(time_of("profile", document, 0.0), nightscout.translate_profile(document))
        except InvalidInput as error:
            return found.skip(f"the profile's {error.field} cannot be used", error.problem)

    def finish(self, files: Iterable[Found]) -> None:
        """Adds each file's treatments to it."""
        therapies = sorted(
            (entry for found in files for entry in found.therapies), key=lambda entry: entry[0]
        )
        starts_s = [start_s for start_s, _ in therapies]

        def therapy_at(time_s: float) -> Therapy | None:
            return therapies[max(bisect_right(starts_s, time_s) - 1, 0)][1] if therapies else None

        live: dict[Found, list[NightscoutRecord]] = defaultdict(list)
        gone: dict[Found, list[NightscoutRecord]] = defaultdict(list)
        entered = _Entered(
            record
            for name, version in self._treatments.items()
            if isinstance(name, str) and not version.deleted
            for record in version.records
        )
        for version in self._treatments.values():
            if version.deleted:
                gone[version.found] += [record for record in version.records if record not in entered]
                continue
            live[version.found] += version.records
            if not therapies and any(isinstance(record, PercentBasal) for record in version.records):
                version.found.where = ("document", version.number)
                version.found.skip("a basal rate in percent needs the profile; give that file too")
        for found, records in gone.items():
            meals, boluses, deliveries, overrides = nightscout.combine(records, therapy_at)
            for kind, rows in (("meals", meals), ("boluses", boluses), ("deliveries", deliveries)):
                found.deleted += [(kind, tuple(row)) for row in rows]
            found.deleted += [("overrides", override) for override in overrides]
        for found, records in live.items():
            self._add_combined(records, nightscout.combine(records, therapy_at), found)

    def _add_combined(
        self, records: list[NightscoutRecord], combined: nightscout.Combined, found: Found
    ) -> None:
        for kind, name, kept in (
            (Meal, "meals", combined.meals),
            (Bolus, "boluses", combined.boluses),
            (Override, "overrides", combined.overrides),
        ):
            given = sum(type(record) is kind for record in records)  # what takes time is kept as many pieces
            self._merged[f"{name} given twice"] += max(given - len(kept), 0)
        for food in _food(records):
            for piece in (
                in_pieces(Meals, *np.array([food[:3]]).T).rows() if food.duration_min else [food[:2]]
            ):
                (found.low_treatment if food.treats_low else found.meal)(*piece)
        for bolus in combined.boluses:
            found.bolus(*bolus)
        for delivery in combined.deliveries:
            found.delivery(*delivery)
        for override in combined.overrides:
            found.override(override)


def _account_for(translation: Translation, found: Found) -> None:
    if translation.notice and len(found.notices) < _MOST_NOTICES:
        found.notice(translation.notice)
    if translation.problem:
        reason = _VALUES.sub("the value", translation.problem)
        found.skip(reason, "" if reason == translation.problem else translation.problem)
    elif translation.unused:
        finger_stick = translation.unused in ("finger stick", "calibration")
        found.skip(FINGER_STICK if finger_stick else translation.unused)
