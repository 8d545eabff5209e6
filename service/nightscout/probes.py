"""What uploaders ask before they upload."""

import time
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response

from device_adapters.nightscout.fields import iso
from service.access.roles import Right, Role
from service.context import Call
from service.errors import NotFound, Unauthorised
from service.http.answers import answer
from service.http.openapi import documented
from service.nightscout.access import needs, uploader_of
from service.nightscout.paths import spellings

# The release whose API this follows. Apps switch features off for what they take to be an old one.
NIGHTSCOUT_VERSION = "15.0.7"
_ENABLED = ["careportal", "basal", "iob", "cob", "loop", "pump"]
_THRESHOLDS_MG_DL = {"bgHigh": 250, "bgTargetTop": 180, "bgTargetBottom": 70, "bgLow": 54}


def status(call: Annotated[Call, needs()]) -> Response:
    """For any token. `choki.advisory` is null until the patient has a therapy."""
    try:
        state, now_s = call.view()
        advisory = state.therapy.advisory if state.therapy else None
    except NotFound:
        now_s, advisory = call.simulated_s or time.time(), None
    return answer(
        {
            "status": "ok",
            "name": f"choki-loop {version('choki-loop')}",
            "version": NIGHTSCOUT_VERSION,
            "serverTime": iso(now_s),
            "serverTimeEpoch": round(1000 * now_s),
            "apiEnabled": True,
            "careportalEnabled": True,
            "settings": {"units": "mg/dl", "enable": _ENABLED, "thresholds": _THRESHOLDS_MG_DL},
            "choki": {"patient": call.patient, "advisory": advisory},
        }
    )


def may_upload(_: Annotated[Call, needs(Right.READINGS)]) -> Response:
    """Loop's check of its secret."""
    return answer({"status": "ok"})


async def verify(request: Request) -> Response:
    """200 even for a wrong secret, with the verdict in the body."""
    try:
        caller = await uploader_of(request)
    except Unauthorised:
        caller = None
    verdict = {
        "canRead": bool(caller and caller.may(Right.READ)),
        "canWrite": bool(caller and caller.may(Right.READINGS)),
        "isAdmin": bool(caller and caller.role == Role.ADMIN),
        "message": "OK" if caller else "UNAUTHORIZED",
        "rolefound": "FOUND" if caller else "NOTFOUND",
        "permissions": "ROLE" if caller else "DEFAULT",
    }
    return answer({"status": 200, "message": verdict})


def add_probes(router: APIRouter) -> None:
    spellings(router, "GET", "/status", status, openapi_extra=documented(dict[str, Any]))
    spellings(router, "GET", "/experiments/test", may_upload, openapi_extra=documented(dict[str, str]))
    spellings(router, "GET", "/verifyauth", verify, openapi_extra=documented(dict[str, Any], public=True))
