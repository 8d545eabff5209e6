"""Patients at a glance."""

from typing import Annotated, Any

from fastapi import APIRouter, Response
from typing_extensions import TypedDict

from controller_core.safety import sensor
from controller_core.safety.on_board import carbs_on_board_g, insulin_on_board_u
from service.access.roles import Right
from service.context import Call, needs
from service.cycle.alerts import alerts_of
from service.cycle.loop import View
from service.http import answers
from service.http.answers import answer
from service.http.openapi import documented
from service.store.decisions import reason_json
from service.times import format_time

router = APIRouter(tags=["patients"])

# Most urgent first. Any other alert comes after these.
_URGENCY = ("low", "predicted_low", "storage", "suspected_blockage", "lasting_high")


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
    alerts: list[answers.Reason]


@router.get("/status", openapi_extra=documented(Glance))
def get_status(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """One patient now: glucose, command, amounts on board, override and alerts."""
    return answer(_glance(call.view(), call.service.store.fault))


@router.get("/patients", openapi_extra=documented(list[Glance]))
def get_patients(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """Every patient that the token reaches. Those who need attention come first."""
    store, loop = call.service.store, call.service.loop
    patients = [patient for patient in store.patients() if call.caller.patient in (None, patient)]
    glances = [_glance(loop.view(patient, call.simulated_s), store.fault) for patient in patients]
    return answer(sorted(glances, key=_urgency))


def _urgency(glance: dict[str, Any]) -> tuple[int, int]:
    codes = [alert["code"] for alert in glance["alerts"]]
    ranks = [_URGENCY.index(code) if code in _URGENCY else len(_URGENCY) for code in codes]
    return min(ranks, default=len(_URGENCY) + 1), -len(codes)


def _glance(view: View, storage_fault: str | None) -> dict[str, Any]:
    state, now_s = view
    history, therapy = state.history, state.therapy
    trace = sensor.recent(history.readings, now_s, 86400.0)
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
        "override": answers.override_json(history.override_at(now_s)),
        "alerts": [reason_json(alert) for alert in alerts_of(view, storage_fault)] if therapy else [],
    }
