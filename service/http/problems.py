"""Every error as an RFC 9457 problem document that names the field."""

import asyncio
import json
import logging
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from controller_core.errors import InvalidInput
from service.access.guesses import WINDOW_S

MEDIA_TYPE = "application/problem+json"
GUESS_DELAY_S = 0.25
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": str(WINDOW_S)},
    503: {"Retry-After": "5"},
}
_LONGEST_FIELD, _LONGEST_PROBLEM = 200, 600

_log = logging.getLogger(__name__)


def problem(status: int, field: str, text: str, differs: tuple[str, ...] = ()) -> Response:
    field = field[:_LONGEST_FIELD]
    document = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": f"{field}: {text[:_LONGEST_PROBLEM]}",
        "field": field,
        **({"differs": differs} if differs else {}),
    }
    return Response(json.dumps(document), status, _HEADERS.get(status), MEDIA_TYPE)


def install(app: FastAPI) -> None:
    @app.exception_handler(InvalidInput)
    async def refused(_: Request, error: InvalidInput) -> Response:
        status = getattr(error, "status", 422)
        if status == 429:
            await asyncio.sleep(GUESS_DELAY_S)
        if status == 503 and error.field == "database":
            _log.error("The database %s.", error.problem)
        return problem(status, error.field, error.problem, getattr(error, "differs", ()))

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return problem(422, str(first["loc"][-1]), first["msg"])

    @app.exception_handler(HTTPException)
    async def unrouted(_: Request, error: HTTPException) -> Response:
        response = problem(error.status_code, "method" if error.status_code == 405 else "path", error.detail)
        response.headers.update(error.headers or {})
        return response

    @app.exception_handler(ClientDisconnect)
    async def cut_off(_: Request, __: ClientDisconnect) -> Response:
        return problem(400, "body", "the connection closed before it was whole")

    @app.exception_handler(Exception)
    async def failed(_: Request, error: Exception) -> Response:
        return problem(500, "service", f"failed with {type(error).__name__}; see its log")
