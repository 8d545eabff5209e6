"""One row of an upload: what it stands for, and the form in which it is kept."""

from typing import Any, NamedTuple

from controller_core import limits
from controller_core.errors import InvalidInput
from device_adapters.nightscout import (
    Translation,
    is_deleted,
    object_id,
    translate_entry,
    translate_treatment,
)
from device_adapters.nightscout._witnesses import finger_stick_mg_dl
from device_adapters.nightscout.fields import TIME_FIELDS, is_blank, iso, refuse_future, text, time_of
from device_adapters.nightscout.identity import OBJECT_ID, client_id, digest, kind_of
from device_adapters.nightscout.translation import Reading
from service.nightscout.documents import Stored, as_json

# The largest real ones, a loop's status with its forecasts, are about 20 kB.
MAX_DOCUMENT_BYTES = 256 * 2**10
MAX_DEPTH = 32
_EXCERPT_CHARACTERS = 1000
_PUMP_SUSPENDED = (
    "pump.suspended: a status stops no basal here; that takes a Suspend Pump or a zero Temp Basal"
)


class Incoming(NamedTuple):
    """`sent` is the row as it came, or an excerpt of one that cannot be kept."""

    collection: str
    sent: Any
    translation: Translation

    @classmethod
    def read(cls, collection: str, row: Any, now_s: float) -> "Incoming":
        if _too_deep(row, MAX_DEPTH):
            return cls(collection, None, Translation(None, problem=f"is nested over {MAX_DEPTH} deep"))
        if len(body := as_json(row)) > MAX_DOCUMENT_BYTES:
            too_large = Translation(None, problem=f"is over {MAX_DOCUMENT_BYTES:,} bytes")
            return cls(collection, body[:_EXCERPT_CHARACTERS], too_large)
        return cls(collection, row, translate(collection, row, now_s))

    @property
    def has_own_id(self) -> bool:
        return has_own_id(self.sent)

    @property
    def has_own_time(self) -> bool:
        return not all(is_blank(self.sent.get(field)) for field in TIME_FIELDS[self.collection])

    def keys(self) -> tuple[str, str | None]:
        """Its object id and its client id. Only for a row with a time."""
        assert self.translation.time_s is not None
        return object_id(self.collection, self.sent, self.translation.time_s), client_id(self.sent)

    def stored(self, id_: str, time_s: float, now_s: float) -> Stored:
        """With the fields that Nightscout adds, which its clients count on."""
        document = {**self.sent, "_id": id_}
        given = text(self.sent, "_id")
        if given and not OBJECT_ID.fullmatch(given) and not text(self.sent, "identifier"):
            document["identifier"] = given
        kind = kind_of(self.collection, self.sent)
        if self.collection == "entries":
            document.update(type=kind, date=round(1000 * time_s), dateString=iso(time_s))
            for reading in self.translation.records:
                if isinstance(reading, Reading) and isinstance(document["sgv"], str):
                    document["sgv"] = round(reading.glucose_mg_dl)
        else:
            document["startDate" if self.collection == "profile" else "created_at"] = iso(time_s)
        problem = self.translation.problem
        return Stored(
            id_,
            client_id(self.sent),
            time_s,
            as_json(kind[:64])[1:-1],
            as_json(document),
            problem and printable(problem),
            is_deleted(self.sent),
            now_s,
        )

    def set_aside(self, problem: str, now_s: float) -> Stored:
        time_s, records, bad, *_ = self.translation
        # Some apps repeat an event that changes no dose hundreds of times. Once a day is enough to say so.
        idle = time_s and not (records or bad) and self.collection != "profile"
        same = ((time_s or 0) // 86400, kind_of(self.collection, self.sent), problem) if idle else None
        id_ = digest(self.collection, same or as_json(self.sent))
        return Stored(id_, None, now_s, self.collection, as_json(self.sent), printable(problem), False, now_s)


def translate(collection: str, row: Any, now_s: float) -> Translation:
    if collection in ("entries", "treatments"):
        translation = (translate_entry if collection == "entries" else translate_treatment)(row, now_s)
        return _with_finger_stick(collection, row, translation, now_s)
    if not isinstance(row, dict):
        return Translation(None, problem=f"{collection}: is not a JSON object")
    try:
        time_s = time_of(collection, row, now_s)
        refuse_future(TIME_FIELDS[collection][0], time_s, now_s, limits.MAX_FUTURE_S)
    except InvalidInput as error:
        return Translation(None, problem=str(error))
    return Translation(
        time_s, notice=_PUMP_SUSPENDED if collection == "devicestatus" and _suspended(row) else None
    )


def _suspended(status: dict[str, Any]) -> bool:
    """Loop says so on the pump itself, and the others in its status."""
    pump = status.get("pump")
    places = (pump, pump.get("status")) if isinstance(pump, dict) else ()
    return any(isinstance(place, dict) and place.get("suspended") is True for place in places)


def _with_finger_stick(collection: str, row: Any, translation: Translation, now_s: float) -> Translation:
    """Adds the problem of a finger stick that cannot be used."""
    if translation.time_s is None or translation.problem or is_deleted(row):
        return translation
    try:
        if finger_stick_mg_dl(collection, row) is not None:
            refuse_future(TIME_FIELDS[collection][0], translation.time_s, now_s, limits.MAX_FUTURE_S)
    except InvalidInput as error:
        return translation._replace(problem=str(error))
    return translation


def has_own_id(document: dict[str, Any]) -> bool:
    return bool(text(document, "_id") or text(document, "id") or client_id(document))


def printable(problem: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in problem)


def _too_deep(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return not levels or any(_too_deep(one, levels - 1) for one in inner if isinstance(one, dict | list))
