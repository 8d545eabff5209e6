"""Naming a site, seeing how its copy stands, and ending it."""

import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Annotated, Any, Literal

from fastapi import APIRouter, FastAPI, Request, Response
from pydantic import Field
from sqlalchemy import delete, func, insert, select
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from controller_core.errors import InvalidInput
from device_adapters.nightscout.follow import SOURCE_FIELD, STATUS_ID
from device_adapters.nightscout.identity import digest
from device_adapters.nightscout.site import SiteUnavailable
from service.access.roles import Right
from service.context import Call, needs
from service.errors import NotFound
from service.http import bodies
from service.http.answers import Time, answer
from service.http.openapi import documented
from service.http.schemas import Body, TherapyBody
from service.nightscout._site.inside import differing, require_no_dosing
from service.nightscout._site.named import State
from service.nightscout._site.rounds import Rounds
from service.nightscout._site.source import Source, therapy_in
from service.nightscout.documents import as_json
from service.store.tables import nightscout_documents, sites
from service.times import format_time

# Someone is waiting for this first look. A site that is slower is still followed.
FIRST_LOOK_S = 8.0

Admin = Annotated[Call, needs(Right.SITE)]
_documents = nightscout_documents.c


class SiteBody(Body):
    # No example: tools send a document's examples, and the service would then call that host.
    url: str = Field(max_length=2000, description="The site's address. It may end in `?token=`.")
    secret: str | None = Field(None, max_length=500, description="The site's API secret or access token.")


class SiteCounts(TypedDict):
    """The documents that are held here from this site."""

    entries: int
    treatments: int


class FollowedSite(TypedDict):
    """`therapy` holds the settings in the site's profile, for a person to confirm with `PUT /therapy`.

    Without it, `profile_problem` says why. `differs` names its settings that the patient's therapy has
    otherwise. `last_error` is null again after a round that works.
    """

    url: str
    has_secret: bool
    named_at: Time
    state: Literal["starting", "following", "failing"]
    last_success_at: Time | None
    last_error: str | None
    last_error_at: Time | None
    counts: SiteCounts
    therapy: TherapyBody | None
    profile_problem: str | None
    has_therapy: bool
    differs: list[str]


@asynccontextmanager
async def _following(app: FastAPI) -> AsyncIterator[None]:
    rounds = app.state.site_rounds = Rounds(app.state.service)
    rounds.start()
    try:
        yield
    finally:
        await run_in_threadpool(rounds.stop)


router = APIRouter(tags=["site"], lifespan=_following)


@router.put("/site", openapi_extra=documented(FollowedSite, SiteBody))
async def put_site(request: Request, call: Admin) -> Response:
    """Names the patient's Nightscout site, which the service then copies. It creates the patient if need be.

    A site that refuses the secret, redirects or has no Nightscout API gets 422, and a patient whose therapy
    drives a pump gets 409. A site that is out of reach is kept and tried again.
    """
    body = bodies.parse(SiteBody, bodies.parse_json(await bodies.read_body(request, bodies.SMALL_BODY_BYTES)))
    shown = await run_in_threadpool(_name, call, body)
    request.app.state.site_rounds.wake()
    return answer(shown)


@router.get("/site", openapi_extra=documented(FollowedSite))
def get_site(call: Admin) -> Response:
    """How the copy stands, and the settings found on the site. 404 if no site is named."""
    return answer(_shown(call))


@router.delete("/site", status_code=204, openapi_extra=documented())
def delete_site(call: Admin) -> None:
    """Stops following and forgets the secret. What was copied stays."""
    with call.service.store.write(call.patient) as write:
        write.connection.execute(delete(sites).where(sites.c.patient == call.patient))
        # The follower's last report would turn into an alert.
        own = (_documents.patient == call.patient, _documents.collection == "devicestatus")
        write.connection.execute(delete(nightscout_documents).where(*own, _documents.object_id == STATUS_ID))


def _name(call: Call, body: SiteBody) -> dict[str, Any]:
    for name, given in (("url", body.url), ("secret", body.secret or "")):
        if not given.strip().isprintable():
            raise InvalidInput(name, "holds a character that cannot be printed; type it again")
    with suppress(NotFound):
        require_no_dosing(call)
    state = State()
    with Source(body.url.strip(), (body.secret or "").strip(), FIRST_LOOK_S) as site:
        try:
            site.refuse_ourselves(call.service.tokens)
            state.found, state.profile_problem = therapy_in(site.documents("profile", {"count": 1}))
        except SiteUnavailable as error:
            state.error, state.error_s = str(error), time.time()
    row = {"url": site.name, "secret": site.secret, "named_s": time.time(), "state": state.as_json()}
    with call.service.store.write(call.patient, create=True, simulated_s=call.simulated_s) as write:
        write.connection.execute(delete(sites).where(sites.c.patient == call.patient))
        write.connection.execute(insert(sites).values(patient=call.patient, **row))
    return _shown(call)


def _shown(call: Call) -> dict[str, Any]:
    with call.service.store.connect() as connection:
        row = connection.execute(select(sites).where(sites.c.patient == call.patient)).first()
        if row is None:
            raise NotFound("site", "none is named for this patient; name one with PUT /site")
        copied = _documents.body.contains(as_json({SOURCE_FIELD: digest(row.url)})[1:-1])
        held = select(func.count()).where(_documents.patient == call.patient, ~_documents.deleted, copied)
        counts = {
            name: connection.scalar(held.where(_documents.collection == name))
            for name in SiteCounts.__annotations__
        }
    state, therapy = State.of(row), call.view().state.therapy
    copied_s = state.progress.copied_s
    return {
        "url": row.url,
        "has_secret": row.secret is not None,
        "named_at": format_time(int(row.named_s)),
        "state": "failing" if state.error else "following" if copied_s else "starting",
        "last_success_at": copied_s and format_time(int(copied_s)),
        "last_error": state.error,
        "last_error_at": state.error_s and format_time(int(state.error_s)),
        "counts": counts,
        "therapy": None if state.profile_problem else state.found,
        "profile_problem": state.profile_problem,
        "has_therapy": therapy is not None,
        "differs": differing(state.found, therapy.to_json()) if state.found and therapy else [],
    }
