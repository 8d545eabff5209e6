"""The caller, from any of the places where uploaders put a secret."""

from typing import Any

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool

from controller_core.errors import InvalidInput
from service.access.roles import Caller, Right
from service.context import COOKIE, Call, address_of, caller_of, service_of, simulated_time_s
from service.errors import Unauthorised
from service.store.record import check_id

HEADER = "api-secret"
PARAMETERS = ("token", "secret", "api_secret")


async def uploader_of(request: Request) -> Caller:
    given = (request.headers.get(HEADER), *map(request.query_params.get, PARAMETERS))
    secret = next(filter(None, given), "").strip().removeprefix("token=")
    if not secret:
        if "Authorization" in request.headers or COOKIE in request.cookies:
            return await caller_of(request)
        raise Unauthorised(HEADER, "send a token, or its SHA-1, in this header or as ?token=")
    service = service_of(request)
    if caller := await run_in_threadpool(service.tokens.by_api_secret, secret):
        return caller
    raise service.guesses.refusal(address_of(request), secret, HEADER)


def needs(*rights: Right) -> Any:
    """A dependency that gives a `Call` to a caller with any of the rights.

    Uploaders add parameters of their own, so unknown ones pass.
    """

    async def admit(request: Request) -> Call:
        caller = await uploader_of(request)
        if rights and not any(map(caller.may, rights)):
            caller.require(rights[0])
        if len(request.query_params.getlist("patient")) > 1:
            raise InvalidInput("patient", "is given twice; give it once")
        patient = check_id("patient", caller.reach(request.query_params.get("patient")))
        return Call(service_of(request), caller, patient, simulated_time_s(request))

    return Depends(admit)
