"""Uploads and deletions, committed together with the decision that they call for."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from controller_core.errors import InvalidInput
from controller_core.records import Override
from controller_core.therapy import Therapy
from device_adapters.nightscout import is_deleted, translate_profile
from device_adapters.nightscout.profile import _notice
from service.access.roles import Caller, Right
from service.context import Call
from service.cycle.loop import Change
from service.errors import NotFound
from service.nightscout._served.echoes import without_echoes
from service.nightscout.derive import derive_readings, derive_treatments
from service.nightscout.documents import Documents, Stored
from service.nightscout.find import Find
from service.nightscout.incoming import Incoming
from service.nightscout.versions import BESIDE, Edit, Versions
from service.store._overrides import asks_for_more
from service.store.history import Reader

SET_ASIDE = "set-aside"
# Nothing is derived from these, and a loop sends megabytes of status a day.
KEPT_S = {"devicestatus": 2 * 86400.0, "activity": 2 * 86400.0, SET_ASIDE: 30 * 86400.0}
MAX_DELETED = 1000
# SQLite has one writer, and a week of backfill must not hold up another person's reading for seconds.
ENTRIES_AT_A_TIME = 2000

_MORE_INSULIN = "override: an app's wish for more insulin or a lower target is followed only in advisory use"
_BOTH_COUNT = (
    "_id: is missing, and another treatment has this time and type. "
    "The insulin of both counts, and the smaller amount of food"
)

_log = logging.getLogger(__name__)


def upload(call: Call, collection: str, sent: list[Any], restore: bool, create: bool) -> list[dict[str, Any]]:
    """One answer for each row. A row that is not used as it was sent says why in `setAside`."""
    size = ENTRIES_AT_A_TIME if collection == "entries" else len(sent) or 1
    parts = (sent[first : first + size] for first in range(0, len(sent) or 1, size))
    return [answer for part in parts for answer in _upload(call, collection, part, restore, create)]


def _upload(
    call: Call, collection: str, sent: list[Any], restore: bool, create: bool
) -> list[dict[str, Any]]:
    if collection == "profile" and _current_therapy(call) is None:
        call.service.loop.compile(Therapy.controller)
    with call.change(create=create) as change:
        now_s, documents = change.now_s, _documents(change, collection)
        rows = [Incoming.read(collection, row, now_s) for row in sent]
        rows = without_echoes(_reader(change), collection, rows)
        if collection == "profile":
            therapy = _therapy(change)
            rows = [_checked_profile(row, therapy, call.caller.may(Right.THERAPY)) for row in rows]
        elif collection == "treatments" and (therapy := _therapy(change)) and not therapy.advisory:
            rows = [_while_dosing(row, therapy) for row in rows]
        versions = Versions(documents, [row for row in rows if _is_kept(row)], now_s)
        answers, set_aside = [], {}
        for row in rows:
            answer = versions.take(row, restore).document() if _is_kept(row) else None
            beside = _BOTH_COUNT if answer and BESIDE in answer else None
            if problem := "; ".join(filter(None, (row.translation.problem, row.translation.notice, beside))):
                note = row.set_aside(problem, now_s)
                set_aside[note.object_id] = note
                answer = answer or {**(row.sent if isinstance(row.sent, dict) else {}), "_id": note.object_id}
                answer["setAside"] = note.problem
            answers.append(answer or row.sent)  # an echo is answered as it came
        _apply(change, documents, versions.edits())
        if collection == "profile":
            _follow_newest_profile(change, documents, versions.edits(), call.caller)
        _note(change, set_aside)
    return answers


def delete(call: Call, collection: str, find: Find) -> int:
    if not find.names_documents():
        raise InvalidInput(
            "find", "must name what to delete by an id or an exact time; there is no bulk delete"
        )
    with call.change() as change:
        documents = _documents(change, collection)
        found = documents.newest(find, MAX_DELETED + 1)
        if len(found) > MAX_DELETED:
            raise InvalidInput("find", f"matches over {MAX_DELETED:,} documents; there is no bulk delete")
        _apply(change, documents, [Edit(one, one._replace(deleted=True)) for one in found])
    return len(found)


def _documents(change: Change, collection: str) -> Documents:
    return Documents(change.write.connection, change.write.patient, collection)


def _is_kept(row: Incoming) -> bool:
    """A treatment with a problem is kept all the same: part of it may count, and its app may look it up."""
    return row.translation.time_s is not None and (
        row.collection == "treatments" or not row.translation.problem
    )


def _apply(change: Change, documents: Documents, edits: Sequence[Edit]) -> None:
    documents.save([edit.after for edit in edits])
    if documents.collection == "entries":
        derive_readings(change.write, edits)
    elif documents.collection == "treatments":
        derive_treatments(change.write, edits)
    elif documents.collection in KEPT_S:
        documents.forget_before(change.now_s - KEPT_S[documents.collection])


def _note(change: Change, set_aside: dict[str, Stored]) -> None:
    notes = _documents(change, SET_ASIDE)
    known = {one.object_id for one in notes.having("object_id", set_aside)}
    if new := [one for id_, one in set_aside.items() if id_ not in known]:
        _apply(change, notes, [Edit(None, one) for one in new])
        _log.warning("Set aside %d uploaded rows for %r; see GET /api/v1/set-aside.", len(new), notes.patient)


def _current_therapy(call: Call) -> Therapy | None:
    try:
        return call.view().state.therapy
    except NotFound:
        return None


def _reader(change: Change) -> Reader:
    return Reader(change.write.connection, change.write.patient, change.write.revision)


def _therapy(change: Change) -> Therapy | None:
    versions = _reader(change).therapies(float("inf"))
    return versions[0].therapy if versions else None


def _while_dosing(row: Incoming, therapy: Therapy) -> Incoming:
    translation = row.translation
    overrides = (one for one in translation.records if isinstance(one, Override) and one.start_s < one.end_s)
    if not any(asks_for_more(override, therapy) for override in overrides):
        return row
    notice = "; ".join(filter(None, (translation.notice, _MORE_INSULIN)))
    return row._replace(translation=translation._replace(notice=notice))


def _checked_profile(row: Incoming, current: Therapy | None, sets_therapy: bool) -> Incoming:
    if not _is_kept(row) or is_deleted(row.sent):
        return row
    try:
        _allowed(row.sent, current, sets_therapy)
    except InvalidInput as error:
        return row._replace(translation=row.translation._replace(problem=str(error)))
    return row._replace(translation=row.translation._replace(notice=_notice(row.sent)))


def _allowed(profile: Any, current: Therapy | None, sets_therapy: bool) -> Therapy:
    """An app that may not set the therapy shapes only advice, and never a limit."""
    therapy = translate_profile(profile, current)
    if sets_therapy or current is None:
        return therapy
    therapy = replace(therapy, max_basal_u_per_h=current.max_basal_u_per_h)
    if not current.advisory and therapy != current:
        raise InvalidInput(
            "profile", "an uploader may not change a therapy that drives a pump; use PUT /therapy"
        )
    return therapy


def _follow_newest_profile(
    change: Change, documents: Documents, edits: Sequence[Edit], caller: Caller
) -> None:
    """Only when it is new or edited, so that a resend never undoes a later `PUT /therapy`."""
    newest_s = max((one.time_s for one in documents.newest(Find(), 1)), default=None)
    if fresh := [edit.after for edit in edits if edit.after.time_s == newest_s and not edit.after.deleted]:
        current = _therapy(change)
        if (therapy := _allowed(fresh[-1].document(), current, caller.may(Right.THERAPY))) != current:
            change.set_therapy(therapy, f"Nightscout: {caller.name}")
