"""An admin makes, lists and revokes tokens. An admin of one patient reaches only that patient's."""

from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from pydantic import Field
from sqlalchemy import Row
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from controller_core.errors import InvalidInput
from service.access.roles import _MAY_REACH_ALL, Right, Role
from service.context import Call, needs
from service.errors import Forbidden, NotFound
from service.http import bodies
from service.http.answers import Time, answer
from service.http.openapi import documented
from service.http.schemas import Body
from service.store.record import check_id
from service.times import format_time

router = APIRouter(tags=["tokens"])
Admin = Annotated[Call, needs(Right.TOKENS)]


class TokenBody(Body):
    role: Role = Field(strict=False)
    name: str | None = Field(None, description="Who holds it. The default is the role.")
    all_patients: bool = Field(False, description="Only for a viewer or an admin.")


class Token(TypedDict):
    """`patient` is null for a token that reaches every patient."""

    id: str
    name: str
    role: Role
    patient: str | None
    created_at: Time
    revoked_at: Time | None


class NewToken(Token):
    """`token` is shown this once. Most apps take it as the API secret of the site `url`.

    xDrip+ takes `upload_url`, which holds both. It is null for a pump, which has no use for Nightscout's API.
    """

    token: str
    url: str
    upload_url: str | None


@router.get("/tokens", openapi_extra=documented(list[Token]))
def get_tokens(call: Admin) -> Response:
    """The tokens that reach the patient, oldest first and without their secrets. Revoked ones stay listed."""
    return answer([_shown(row) for row in _within_reach(call) if row.patient in (None, call.patient)])


@router.post("/tokens", openapi_extra=documented(NewToken, TokenBody))
async def post_token(request: Request, call: Admin) -> Response:
    """Makes a token for the patient, who needs no therapy or records yet. Only its digest is stored."""
    body = bodies.parse(
        TokenBody, bodies.parse_json(await bodies.read_body(request, bodies.SMALL_BODY_BYTES))
    )
    if body.all_patients:
        if call.caller.patient is not None:
            raise Forbidden("all_patients", "this token is for one patient, so it makes tokens for that one")
        if "patient" in request.query_params:
            raise InvalidInput("all_patients", "cannot go with ?patient=; give one of them")
        if body.role not in _MAY_REACH_ALL:
            raise InvalidInput("all_patients", "is only for a viewer or an admin; give ?patient=")
    # A proxy that ends HTTPS may not say so, but the browser does.
    secure = request.url.scheme == "https" or request.headers.get("Origin", "").startswith("https:")
    scheme, host = "https" if secure else "http", request.url.netloc
    row, secret = await run_in_threadpool(_create, call, body)
    upload_url = None if body.role == Role.PUMP else f"{scheme}://{secret}@{host}/api/v1/"
    response = answer({**_shown(row), "token": secret, "url": f"{scheme}://{host}", "upload_url": upload_url})
    response.headers["Cache-Control"] = "no-store"
    return response


@router.delete("/tokens/{id}", status_code=204, openapi_extra=documented())
def delete_token(id: str, call: Admin) -> None:
    """Revokes a token and ends its sessions. Every worker refuses it from its next request."""
    if not any(row.id == id and row.revoked_s is None for row in _within_reach(call)):
        raise NotFound("id", "no token in use has this id; see GET /tokens")
    call.service.tokens.revoke(id)


def _create(call: Call, body: TokenBody) -> tuple[Row[Any], str]:
    name = check_id("name", body.name) if body.name else None
    id_, secret = call.service.tokens.create(body.role, None if body.all_patients else call.patient, name)
    return next(row for row in _within_reach(call) if row.id == id_), secret


def _within_reach(call: Call) -> list[Row[Any]]:
    return [row for row in call.service.tokens.listed() if call.caller.patient in (None, row.patient)]


def _shown(row: Row[Any]) -> dict[str, Any]:
    return {
        "id": row.id,
        "name": row.name,
        "role": row.role,
        "patient": row.patient,
        "created_at": format_time(int(row.created_s)),
        "revoked_at": row.revoked_s and format_time(int(row.revoked_s)),
    }
