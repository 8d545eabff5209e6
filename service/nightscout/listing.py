"""What GET answers: the uploaded documents and our own, newest first."""

import math
from typing import Any

from device_adapters.nightscout.follow import STATUS_ID
from service.cycle.loop import View
from service.nightscout._served import profile, records, status
from service.nightscout._served.ids import NAME, time_in
from service.nightscout._served.trend import DELTA_WITHIN_S as DELTA_WITHIN_S
from service.nightscout._served.trend import add_trends
from service.nightscout.documents import Documents
from service.nightscout.find import Condition, Find
from service.nightscout.upload import KEPT_S
from service.store.history import Reader

# As in Nightscout, a filter without a time or an id covers this much. Trio would take older meals as new.
UNDATED_S = 4 * 86400.0
# A phone reports its battery after each reading, and so within this long of our decision on that reading.
_BATTERY_AFTER_S = 10 * 60.0
_OF_A_LOOP = Find(branches=tuple((Condition(name, "$exists", ("true",)),) for name in ("loop", "openaps")))

Document = dict[str, Any]
_Timed = list[tuple[float, Document]]


def listed(
    documents: Documents, find: Find, count: int, start_s: float, view: View | None = None
) -> list[Document]:
    """Without the patient's `view`, there is no profile or status of ours."""
    connection, patient, collection = documents.connection, documents.patient, documents.collection
    if collection == "devicestatus" and not any(one.field in ("_id", "device") for one in find.required):
        # A follower's report on itself is no device's status.
        stored = [one for one in documents.newest(find, count + 1, start_s) if one.object_id != STATUS_ID]
    else:
        stored = documents.newest(find, count, start_s)
    found, ours = [(one.time_s, one.document()) for one in stored], []
    if (own := _narrowed(find)) is not None:
        # Anything older than a full list could not make it, so it is not searched.
        since_s = found[-1][0] if len(found) >= count else start_s
        therapy = view.state.therapy if view else None
        if collection in records.KINDS:
            ours = records.newest(documents, own, since_s, count, therapy)
        elif view and therapy:
            reader = Reader(connection, patient, view.state.row.revision)
            if collection == "profile":
                ours = _profile(documents, reader, own)
            elif collection == "devicestatus":
                ours = _statuses(documents, reader, own, count, view.now_s)
                if count == 1 and not find and ours and found:
                    return [_with_battery(ours[0], found[0])]
    newest = [one for _, one in sorted(ours + found, key=lambda pair: -pair[0])[:count]]
    if collection == "entries":
        add_trends(connection, patient, newest)
    return newest


def start_of(find: Find, now_s: float) -> float:
    dated = find.span_s() != (-math.inf, math.inf) or find.names_documents()
    return now_s - UNDATED_S if find and not dated else -math.inf


def _narrowed(find: Find) -> Find | None:
    """To the second that an id of ours names. None if it asks for an id that is not ours."""
    for _, _, (id_,) in find.ids():
        if (time_s := time_in(id_)) is None:
            return None
        second = Condition("date", "$gte", (time_s,)), Condition("date", "$lte", (time_s + 1,))
        find = Find((*find.required, *second), find.branches)
    return find


def _profile(documents: Documents, reader: Reader, find: Find) -> _Timed:
    """Readers draw the newest profile's basal as delivered, so advice must not hide an uploaded profile."""
    version = reader.therapies(math.inf)[0]
    for uploaded in documents.newest(Find(), 1):
        if version.therapy.advisory or profile.says_the_same(uploaded.document(), version.therapy):
            return []
    time_s, document = round(version.changed_s, 3), profile.document(version)
    return [(time_s, document)] if find.matches(document, time_s) else []


def _statuses(documents: Documents, reader: Reader, find: Find, count: int, now_s: float) -> _Timed:
    """Advice must not hide the status of the loop that doses, least of all its silence."""
    start_s = now_s - KEPT_S["devicestatus"]
    asked_for = Condition("device", "$eq", (NAME,)) in find.required or bool(find.ids())
    with_advice = asked_for or not documents.newest(_OF_A_LOOP, 1)
    return status.newest(reader, find, start_s, now_s, count, with_advice)


def _with_battery(ours: tuple[float, Document], uploaded: tuple[float, Document]) -> Document:
    """LoopFollow reads one status alone, and a sensor app's would nearly always be the newer."""
    (our_s, document), (their_s, theirs) = ours, uploaded
    if their_s > our_s + _BATTERY_AFTER_S or (their_s > our_s and _OF_A_LOOP.matches(theirs, their_s)):
        return theirs
    names = ("uploader", "uploaderBattery") if their_s > our_s - _BATTERY_AFTER_S else ()
    return document | {name: theirs[name] for name in names if name in theirs}
