"""Signing in to the dashboard. The cookie holds a secret of its own, never the token."""

from typing import Annotated, Literal

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from service.access import _routes
from service.access.roles import Caller, Right, Role
from service.access.tokens import SESSION_S
from service.context import COOKIE, Call, holder_of, needs, require_same_origin, service_of
from service.http import bodies
from service.http.answers import answer
from service.http.openapi import documented
from service.http.schemas import SignInBody

router = APIRouter(tags=["session"])


class Identity(TypedDict):
    """`patient` is null for a token that reaches every patient."""

    name: str
    role: Role
    patient: str | None
    rights: list[str]
    clock: Literal["wall", "simulated"]


@router.get("/session", openapi_extra=documented(Identity))
async def get_session(request: Request, call: Annotated[Call, needs(None)]) -> Response:
    """Who the token or the cookie says you are."""
    return _identity(request, call.caller)


@router.post("/session", openapi_extra=documented(Identity, SignInBody, public=True))
async def sign_in(request: Request) -> Response:
    """Trades a token for a cookie that scripts cannot read and other sites cannot use."""
    if "Origin" in request.headers:
        require_same_origin(request)
    body = bodies.parse(
        SignInBody, bodies.parse_json(await bodies.read_body(request, bodies.SMALL_BODY_BYTES))
    )
    caller = await holder_of(request, body.token.strip(), "token")
    secret = await run_in_threadpool(service_of(request).tokens.open_session, caller)
    response = _identity(request, caller)
    secure = request.url.scheme == "https" or request.headers.get("Origin", "").startswith("https:")
    response.set_cookie(COOKIE, secret, SESSION_S, httponly=True, samesite="strict", secure=secure)
    return response


@router.delete("/session", status_code=204, openapi_extra=documented())
def sign_out(request: Request, response: Response, call: Annotated[Call, needs(None)]) -> None:
    """Ends the cookie's session."""
    if COOKIE in request.cookies:
        call.service.tokens.close_session(request.cookies[COOKIE])
    response.delete_cookie(COOKIE, httponly=True, samesite="strict")


router.include_router(_routes.router)


def _identity(request: Request, caller: Caller) -> Response:
    return answer(
        {
            "name": caller.name,
            "role": caller.role.value,
            "patient": caller.patient,
            "rights": [right.name.lower() for right in Right if caller.may(right)],
            "clock": service_of(request).settings.clock,
        }
    )
