"""Counts and times each request, and keeps answers out of caches. No query or header is logged."""

import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.metrics import Metrics

_HEADERS = ((b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff"))


class Observe:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.perf_counter(), 500

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], message.get("headers", [])
                present = {name for name, _ in headers}
                message["headers"] = [*headers, *(item for item in _HEADERS if item[0] not in present)]
            await send(message)

        try:
            return await self._app(scope, receive, sending)
        finally:
            route = scope.get("route")
            routed = scope["method"] in (getattr(route, "methods", None) or ())
            name = f"{scope['method']} {getattr(route, 'path', '')}" if routed else "other"
            self._metrics.answered(name, status, time.perf_counter() - started)
