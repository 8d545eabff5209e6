"""Patients at a glance."""

import time
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from typing_extensions import TypedDict

from controller_core.safety import sensor
from controller_core.safety._sensors import sensors
from controller_core.safety.on_board import carbs_on_board_g, insulin_on_board_u
from service._notify.shapes import Alert, alerts_json
from service.access.roles import Right
from service.context import Call, needs
from service.cycle import window
from service.cycle.loop import View
from service.dashboard import _compare
from service.http import answers
from service.http.answers import answer
from service.http.openapi import documented
from service.store.store import Store
from service.times import format_time

router = APIRouter(tags=["patients"])

# An entry takes about a millisecond, and each open dashboard asks for the whole list again and again.
SHORT_LIST = 50
KEEP_S = 60.0
# Most urgent first. Any other alert comes after these.
_URGENCY = (
    *("low", "predicted_low", "pump_blocked", "pump_empty", "pump_stopped", "under_delivery", "storage"),
    *("suspected_blockage", "unknown_pump", "meter_disagrees", "pump_log_gap", "lasting_high"),
)


class Glance(TypedDict):
    """Until there is a therapy, `command` and the amounts on board are null."""

    id: str
    now: answers.Time
    glucose_mg_dl: float | None
    reading_time: answers.Time | None
    trend_mg_dl_per_min: float | None
    command: answers.Command | None
    scheduled_u_per_h: float | None
    insulin_on_board_u: float | None
    carbs_on_board_g: float | None
    override: answers.ActiveOverride | None
    alerts: list[Alert]
    pump: answers.Pump | None
    overrides: list[answers.ActiveOverride]


@router.get("/status", openapi_extra=documented(Glance))
def get_status(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """One patient now: glucose, command, amounts on board, override and alerts."""
    return answer(_glance(call.view(), call.service.store))


@router.get("/patients", openapi_extra=documented(list[Glance]))
def get_patients(request: Request, call: Annotated[Call, needs(Right.READ)]) -> Response:
    """Every patient that the token reaches. Those who need attention come first.

    In a list of over 50, the entry of a patient with no new record may be a minute old, as its `now` shows.
    """
    store, loop = call.service.store, call.service.loop
    revisions = {
        id_: at for id_, at in sorted(store.revisions().items()) if call.caller.patient in (None, id_)
    }
    kept: dict[str, tuple[object, float, dict[str, Any]]] = request.app.state.glances
    glances = []
    for patient, revision in revisions.items():
        basis = (revision, call.simulated_s, store.fault)
        old = kept.get(patient)
        if (
            len(revisions) <= SHORT_LIST
            or old is None
            or old[0] != basis
            or time.monotonic() - old[1] > KEEP_S
        ):
            glance = _glance(loop.view(patient, call.simulated_s), store)
            old = kept[patient] = (basis, time.monotonic(), glance)
        glances.append(old[2])
    return answer(sorted(glances, key=_urgency))


@router.delete("/patient", status_code=204, openapi_extra=documented())
def delete_patient(request: Request, call: Annotated[Call, needs(Right.ERASE)]) -> None:
    """Erases the patient's records, decisions, models and tokens. It cannot be undone."""
    with _compare.forgetting(call):
        call.service.loop.erase(call.patient)
    request.app.state.glances.pop(call.patient, None)


def _urgency(glance: dict[str, Any]) -> tuple[int, int]:
    codes = [alert["code"] for alert in glance["alerts"]]
    ranks = [_URGENCY.index(code) if code in _URGENCY else len(_URGENCY) for code in codes]
    return min(ranks, default=len(_URGENCY) + 1), -len(codes)


def _glance(view: View, store: Store) -> dict[str, Any]:
    state, now_s = view
    history, therapy = state.history, state.therapy
    trace = sensors(history, now_s, 86400.0).lead
    slopes = sensor.slopes_mg_dl_per_min(trace) if trace.time_s else []
    return {
        "id": state.row.id,
        "now": format_time(now_s),
        "glucose_mg_dl": trace.glucose_mg_dl[-1] if trace.time_s else None,
        "reading_time": format_time(trace.time_s[-1]) if trace.time_s else None,
        "trend_mg_dl_per_min": slopes[-1] if slopes else None,
        "command": therapy and answers.command_json(view.in_force()),
        "scheduled_u_per_h": therapy and therapy.scheduled_u_per_h(now_s),
        "insulin_on_board_u": therapy and insulin_on_board_u(history, therapy, now_s),
        "carbs_on_board_g": therapy and carbs_on_board_g(history, now_s),
        "override": answers.override_json(window.for_decision(history, now_s).override_at(now_s)),
        "overrides": [
            answers.override_json(one) for one in history.overrides if one.start_s <= now_s < one.end_s
        ],
        "pump": answers.pump_json(history, now_s),
        "alerts": alerts_json(store, view) if therapy else [],
    }
