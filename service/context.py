"""What every route starts from: the service's parts, the caller, the patient and the time."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from fastapi import Depends, Request

from controller_core.errors import InvalidInput
from service.access.guesses import Guesses
from service.access.roles import Caller, Right
from service.access.tokens import Tokens, digest_of
from service.cycle.learning import Learner
from service.cycle.loop import Change, Loop, View
from service.errors import Forbidden, Refused, Unauthorised
from service.settings import Settings
from service.store.record import check_id
from service.store.store import Store
from service.times import check_time, parse_time

COOKIE = "choki_session"
SIMULATED_TIME = "Simulated-Time"


class Service(NamedTuple):
    settings: Settings
    store: Store
    loop: Loop
    learner: Learner
    tokens: Tokens
    guesses: Guesses
    # Records wait for a locked database on threads of their own, so that the pump's reads still get one.
    writers: ThreadPoolExecutor


class Call(NamedTuple):
    """A request that may go ahead."""

    service: Service
    caller: Caller
    patient: str
    simulated_s: float | None

    def view(self) -> View:
        return self.service.loop.view(self.patient, self.simulated_s)

    def change(self, create: bool = False) -> AbstractContextManager[Change]:
        return self.service.loop.change(self.patient, self.simulated_s, create)


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def simulated_time_s(request: Request) -> float | None:
    text = request.headers.get(SIMULATED_TIME)
    if text is None:
        return None
    if service_of(request).settings.clock == "wall":
        raise Refused(SIMULATED_TIME, "this service is on the wall clock; start it with --clock simulated")
    return check_time(SIMULATED_TIME, parse_time(SIMULATED_TIME, text))


async def caller_of(request: Request) -> Caller:
    """By bearer token or, without one, by the dashboard's cookie."""
    service = service_of(request)
    header = request.headers.get("Authorization")
    if header is None and COOKIE in request.cookies:
        if request.method not in ("GET", "HEAD"):
            require_same_origin(request)
        if caller := await asyncio.to_thread(service.tokens.by_session, request.cookies[COOKIE]):
            return caller
        raise Unauthorised("Cookie", "the session has ended; sign in again")
    scheme, _, token = (header or "").partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        raise Unauthorised("Authorization", "send the header Authorization: Bearer TOKEN")
    return await holder_of(request, token.strip(), "Authorization")


async def holder_of(request: Request, token: str, field: str) -> Caller:
    service = service_of(request)
    caller = service.tokens.admin(digest_of(token)) or await asyncio.to_thread(service.tokens.by_token, token)
    if caller is None:
        raise service.guesses.refusal(address_of(request), token, field)
    return caller


def require_same_origin(request: Request) -> None:
    """SameSite alone lets through other ports and sibling hosts of the same site."""
    try:
        origin = urlsplit(request.headers.get("Origin", "")).netloc
    except ValueError:
        origin = ""
    if not origin or origin.lower() != request.headers.get("Host", "").lower():
        raise Forbidden("Origin", "a session works only from the service's own pages")


def needs(right: Right | None, *parameters: str) -> Any:
    """A dependency that gives a `Call`. `parameters` are the query's names beside `patient`."""
    return Depends(admission(right, *parameters))


def admission(right: Right | None, *parameters: str) -> Callable[[Request], Awaitable[Call]]:
    names = ("patient", *parameters)

    async def admit(request: Request) -> Call:
        caller = await caller_of(request)
        if right is not None:
            caller.require(right)
        query = request.query_params
        for name in query:  # a misspelt "patient" would send one person's records to another
            if name not in names:
                raise InvalidInput(name, f"is not a parameter of this route, which has {', '.join(names)}")
            if len(query.getlist(name)) > 1:
                raise InvalidInput(name, "is given twice; give it once")
        patient = check_id("patient", caller.reach(query.get("patient")))
        return Call(service_of(request), caller, patient, simulated_time_s(request))

    return admit
