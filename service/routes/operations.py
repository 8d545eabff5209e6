"""For whoever runs the service."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from service.access.roles import Right
from service.context import Call, needs, service_of, simulated_time_s
from service.cycle.solver import MAX_HUNG
from service.dashboard.files import CONTENT_SECURITY_POLICY
from service.errors import Forbidden, Unavailable
from service.http import _reference
from service.http.answers import answer
from service.http.openapi import document, documented

router = APIRouter(tags=["operations"])


@router.get("/health", openapi_extra=documented(dict[str, str], public=True))
def get_health(request: Request) -> Response:
    """200 once the controllers are compiled and while the database works; otherwise 503 with the cause."""
    simulated_time_s(request)
    service = service_of(request)
    solver = service.loop.solver
    for controller in request.app.state.controllers:
        if not solver.compile(controller).is_set():
            raise Unavailable("controller", f"{controller} is still compiling")
        if controller in solver.failures:
            raise Unavailable("controller", f"{controller} did not compile; see the service's log")
    if solver.hung() >= MAX_HUNG:
        raise Unavailable("controller", "too many solves hang; restart the service")
    try:
        service.store.probe()
    except Unavailable:  # the cause may name a host, and this route is open to all
        raise Unavailable("storage", "the database cannot be used; see the service's log") from None
    return answer({"status": "ready", "clock": service.settings.clock})


@router.get("/metrics", response_class=PlainTextResponse, openapi_extra=documented())
def get_metrics(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """Prometheus text. It needs a token that reaches every patient."""
    if call.caller.patient is not None:
        raise Forbidden("Authorization", "metrics cover every patient, and this token is for one")
    return Response(call.service.loop.metrics.text(), media_type=CONTENT_TYPE_LATEST)


@router.get("/openapi.json", include_in_schema=False)
def get_openapi(request: Request) -> Response:
    return answer(document(request.app))


@router.get("/docs", include_in_schema=False)
def get_docs(request: Request) -> Response:
    state = request.app.state
    if not hasattr(state, "reference"):
        state.reference = _reference.page(document(request.app))
    return HTMLResponse(state.reference, headers={"Content-Security-Policy": CONTENT_SECURITY_POLICY})
