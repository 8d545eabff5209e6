"""Running the application on a port, in one process or several."""

import json
import logging
import os
import socket
import sys
import tempfile
from typing import Any

import uvicorn
from fastapi import FastAPI
from pydantic import SecretStr

from controller_core.errors import InvalidInput
from service.access.admin_token import admin_token
from service.app import create_app
from service.metrics import SHARED_FOLDER
from service.settings import Settings
from service.store.store import Store

# No access log: Nightscout uploaders put their secret in the query.
_OPTIONS: dict[str, Any] = {
    "timeout_graceful_shutdown": 10,
    "access_log": False,
    "log_level": "warning",
    "server_header": False,
    "ws": "none",
}
_LOOPBACK = ("127.0.0.1", "::1")


def serve(settings: Settings, host: str, port: int, workers: int) -> None:
    with _listen(host, port) as listener:
        token = admin_token(settings)
        settings = settings.model_copy(update={"token": SecretStr(token)})
        with Store(settings.database_url(), wait_s=settings.database_wait_s) as store:
            where = store.where
        address, port = listener.getsockname()[:2]
        if address not in _LOOPBACK and len(token) < 16:
            print(
                "Warning: CHOKI_TOKEN is short enough to guess; use 16 characters or more.", file=sys.stderr
            )
        url = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
        print(f"Serving {url} on the {settings.clock} clock, from {where}", file=sys.stderr, flush=True)
        if workers == 1:
            config = uvicorn.Config(_app(settings), **_OPTIONS)
            uvicorn.Server(config).run([listener])
            return
    with tempfile.TemporaryDirectory(prefix="choki-metrics-") as folder:
        os.environ.setdefault(SHARED_FOLDER, folder)
        for name, value in (settings.model_dump(mode="json") | {"token": token}).items():
            text = value if isinstance(value, str) else "" if value is None else json.dumps(value)
            os.environ[f"CHOKI_{name.upper()}"] = text  # each worker reads its settings from these
        # A worker that is importing JAX on a busy host answers late, and must not be killed for it.
        several = {"workers": workers, "timeout_worker_healthcheck": 60, **_OPTIONS}
        uvicorn.run(f"{__name__}:_app", factory=True, host=address, port=port, **several)


def _app(settings: Settings | None = None) -> FastAPI:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    return create_app(settings)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, TypeError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such host"
        raise InvalidInput(
            "--host, --port", f"cannot listen on {host}:{port} ({cause}); choose another"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
