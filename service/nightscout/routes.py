"""The collections under /api/v1."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from controller_core.errors import InvalidInput
from device_adapters.nightscout.identity import OBJECT_ID
from service.access.roles import Right
from service.context import Call
from service.cycle.loop import View
from service.errors import NotFound
from service.http.bodies import read_body
from service.http.openapi import documented, parameter
from service.nightscout import upload
from service.nightscout.access import needs
from service.nightscout.body import MAX_BODY_BYTES, rows_of
from service.nightscout.documents import Documents
from service.nightscout.find import Find
from service.nightscout.listing import Document, listed, start_of
from service.nightscout.paths import spellings
from service.nightscout.probes import add_probes
from service.times import format_time

# A treatment can be a meal, a bolus, a delivery or an override; a role that may log meals may do them all.
WRITE_RIGHTS = {
    "entries": Right.READINGS,
    "treatments": Right.MEALS,
    "profile": Right.THERAPY,
    "devicestatus": Right.READINGS,
    "activity": Right.READINGS,
}
MAX_COUNT = 100_000

router = APIRouter(prefix="/api/v1", tags=["nightscout"])

_COUNT = parameter("count", "The most documents to return.", {"type": "integer", "minimum": 0})
_BODY = {"anyOf": [{"type": "object"}, {"type": "array", "items": {"type": "object"}}]}
_UPLOAD = {"requestBody": {"required": True, "content": {"application/json": {"schema": _BODY}}}}


def _answer(data: Any) -> Response:
    """In ASCII, since an uploader's text may hold what UTF-8 cannot."""
    return Response(json.dumps(data, separators=(",", ":")), media_type="application/json")


def _find(request: Request) -> Find:
    return Find.parse(request.query_params.multi_items())


def _count(request: Request, default: int) -> int:
    text = request.query_params.get("count") or "0"
    if not (text.isascii() and text.isdecimal() and len(text) < 20):
        raise InvalidInput("count", "must be a whole number")
    return min(int(text) or default, MAX_COUNT)


def _names_patient(request: Request) -> bool:
    """An uploader's token may be for someone who is not set up yet. A misspelt `?patient=` gets 404."""
    return "patient" in request.query_params


def _view(request: Request, call: Call) -> View | None:
    try:
        return call.view()
    except NotFound:
        if _names_patient(request):
            raise
        return None


def _list(
    request: Request, call: Call, collection: str, only: tuple[str, str] | None, count: int
) -> list[Document]:
    find = _find(request)
    if not call.caller.may(Right.READ) and (find or count > 1 or (only and only[0] != "type")):
        call.caller.require(Right.READ)  # A bridge may ask for the newest entry, to know where to go on.
    if (view := _view(request, call)) is None:
        return []
    with call.service.store.connect() as connection:
        documents = Documents(connection, call.patient, collection)
        return listed(
            documents, find.and_equal(*only) if only else find, count, start_of(find, view.now_s), view
        )


def _delete(request: Request, call: Call, collection: str, find: Find) -> Response:
    nobody = find.names_documents() and _view(request, call) is None
    deleted = 0 if nobody else upload.delete(call, collection, find)
    return _answer({"ok": 1, "n": deleted, "acknowledged": True, "deletedCount": deleted})


def _add_collection(collection: str) -> None:
    # Apps send their profile unasked, and again for ever if refused. `upload` limits what it may change.
    writer = needs(WRITE_RIGHTS[collection], *([Right.MEALS] if collection == "profile" else []))
    reader = needs(Right.READ, Right.READINGS) if collection == "entries" else needs(Right.READ)

    def get(request: Request, call: Call = reader) -> Response:
        """Newest first. `count` is at most 100,000, and by default 10; for treatments 100, or 1,000 filtered.

        A filter is `find[field][operator]=value` with `$eq`, `$ne`, `$gt`, `$gte`, `$lt`, `$lte`, `$in`,
        `$nin` or `$exists`, also inside `find[$and][n]` and `find[$or][n]`. `/Bolus|Carb/i` looks for words,
        and no other regular expression is understood. A filter without a time or an id covers four days.

        Beside another loop's status, `devicestatus?find[device]=choki-loop` gives our advice.
        """
        default = 10 if collection != "treatments" else 1000 if _find(request) else 100
        return _answer(_list(request, call, collection, None, _count(request, default)))

    def get_some(id: str, request: Request, call: Call = reader) -> Response:
        """`id` is a document's `_id`, `current` for the newest, or an entry's type such as `sgv`."""
        if id == "current":
            newest = _list(request, call, collection, ("type", "sgv") if collection == "entries" else None, 1)
            return _answer(next(iter(newest), None) if collection == "profile" else newest)
        by_type = collection == "entries" and id.isalpha() and not OBJECT_ID.fullmatch(id)
        return _answer(
            _list(request, call, collection, ("type" if by_type else "_id", id), _count(request, 10))
        )

    async def store(request: Request, call: Call = writer) -> Response:
        """Adds or edits up to 20,000 documents, of 16 MiB in all before and after gzip, and 256 KiB each.

        The answer has an item for each. A bad one is set aside, and never fails the others. A treatment is
        known by `_id`, `identifier`, `syncIdentifier` or `uuid`, or else by its time and type. A deleted one
        comes back if it is edited, unless it was marked `isValid: false`.

        Of the profiles, the one with the latest `startDate` counts. Its target is the middle of its range,
        and its `dia` is not used. Sending it again does not undo a later `PUT /therapy`.

        The secret is a token, or its SHA-1 or SHA-512. It may also be sent in the header `api-secret`, or as
        `?token=`, `?secret=` or `?api_secret=`.
        """
        body = await read_body(request, MAX_BODY_BYTES)
        restore, create = request.method == "PUT", collection == "profile" or not _names_patient(request)
        return await run_in_threadpool(
            lambda: _answer(upload.upload(call, collection, rows_of(body), restore, create))
        )

    def delete_found(request: Request, call: Call = writer) -> Response:
        """Deletes what `find` names by an id or an exact time."""
        return _delete(request, call, collection, _find(request))

    def delete_one(id: str, request: Request, call: Call = writer) -> Response:
        """200 even if there is no such document: an uploader would try again for ever."""
        return _delete(request, call, collection, _find(request).and_equal("_id", id))

    path, many, one = f"/{collection}", list[dict[str, Any]], dict[str, Any]
    spellings(router, "GET", path, get, openapi_extra=documented(many, None, _COUNT))
    if collection == "profile":
        spellings(router, "GET", "/profiles", get, openapi_extra=documented(many, None, _COUNT))
    spellings(
        router, "GET", path + "/{id}", get_some, openapi_extra=documented(many | one | None, None, _COUNT)
    )
    for method in ("POST", "PUT"):
        spellings(router, method, path, store, openapi_extra=documented(many) | _UPLOAD)
    spellings(router, "DELETE", path, delete_found, openapi_extra=documented(one))
    spellings(router, "DELETE", path + "/{id}", delete_one, openapi_extra=documented(one))


def set_aside(request: Request, call: Annotated[Call, needs(Right.READ)]) -> Response:
    """The uploaded rows of the last 30 days that were not used as they were sent, and why."""
    count, notes = _count(request, 100), []
    if _view(request, call) is not None:
        with call.service.store.connect() as connection:
            notes = Documents(connection, call.patient, upload.SET_ASIDE).newest(Find(), count)
    return _answer(
        [
            {
                "received_at": format_time(note.received_s),
                "collection": note.kind,
                "problem": note.problem,
                "document": json.loads(note.body),
            }
            for note in notes
        ]
    )


add_probes(router)
for _collection in WRITE_RIGHTS:
    _add_collection(_collection)
spellings(
    router, "GET", "/set-aside", set_aside, openapi_extra=documented(list[dict[str, Any]], None, _COUNT)
)
