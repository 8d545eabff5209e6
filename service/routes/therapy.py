"""Therapy and overrides."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from controller_core import limits
from controller_core.records import History
from controller_core.therapy import Therapy
from service.access.roles import Right
from service.context import Call, needs
from service.cycle import window
from service.cycle.loop import Change
from service.http import answers, bodies
from service.http.answers import answer
from service.http.openapi import documented
from service.http.schemas import OverrideBody, TherapyBody
from service.store._overrides import RESUME
from service.store.history import Reader
from service.store.record import RecordRow
from service.store.store import unknown_patient
from service.times import format_time

router = APIRouter(tags=["therapy"])


class TherapyVersion(TypedDict):
    changed_at: answers.Time
    changed_by: str
    therapy: TherapyBody


@router.put("/therapy", openapi_extra=documented(TherapyBody, TherapyBody))
async def put_therapy(request: Request, call: Annotated[Call, needs(Right.THERAPY)]) -> Response:
    """Creates the patient, or changes their settings. Earlier versions are kept, with who and when."""
    body = await bodies.read_body(request, bodies.SMALL_BODY_BYTES)
    given = bodies.parse(TherapyBody, bodies.parse_json(body))
    therapy = await run_in_threadpool(
        _set_therapy, call, given.therapy(), "advisory" in given.model_fields_set
    )
    return answer(therapy.to_json())


def _set_therapy(call: Call, therapy: Therapy, says_advisory: bool) -> Therapy:
    call.service.loop.compile(therapy.controller)
    with call.change(create=True) as change:
        write = change.write
        versions = Reader(write.connection, call.patient, write.revision).therapies(float("inf"))
        if versions and not says_advisory:  # a forgotten field must not start dosing
            therapy = replace(therapy, advisory=versions[0].therapy.advisory)
        if not versions or versions[0].therapy != therapy:
            change.set_therapy(therapy, call.caller.name)
    return therapy


@router.get("/therapy", openapi_extra=documented(TherapyBody))
def get_therapy(call: Annotated[Call, needs(Right.READ_COMMAND)]) -> Response:
    """The settings in force, in the form that `PUT /therapy` takes."""
    return answer(call.view().state.require_therapy().to_json())


@router.get("/therapy/versions", openapi_extra=documented(list[TherapyVersion]))
def get_therapy_versions(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """Every version, newest first."""
    with call.service.store.read(call.patient) as reader:
        versions = reader.therapies()
    return answer(
        [
            {"changed_at": format_time(changed_s), "changed_by": author, "therapy": therapy.to_json()}
            for _, changed_s, author, therapy in versions
        ]
    )


@router.post("/override", openapi_extra=documented(answers.ActiveOverride, OverrideBody))
async def post_override(request: Request, call: Annotated[Call, needs(Right.OVERRIDES)]) -> Response:
    """Starts now and ends by itself. It replaces another of its sort, but never a suspension."""
    body = await bodies.read_body(request, bodies.SMALL_BODY_BYTES)
    return answer(
        await run_in_threadpool(_override, call, bodies.parse(OverrideBody, bodies.parse_json(body)))
    )


def _override(call: Call, body: OverrideBody) -> dict[str, Any] | None:
    with call.change() as change:
        _add_override(change, change.now_s, body.target_mg_dl, body.duration_min, body.detail())
    history = change.view.state.history
    alike = (
        one
        for one in history.overrides
        if one.kind == "suspend" or (one.kind == "insulin") == (body.kind == "insulin")
    )
    return answers.override_json(History(overrides=tuple(alike)).override_at(change.now_s))


@router.delete("/override", status_code=204, openapi_extra=documented())
def delete_override(call: Annotated[Call, needs(Right.OVERRIDES)]) -> None:
    """Resumes insulin if it is suspended, and otherwise ends every override in force."""
    with call.change() as change:
        write, now_s = change.write, change.now_s
        reader = Reader(write.connection, call.patient, write.revision)
        overrides = reader.overrides(now_s, now_s + limits.MAX_MEAL_AHEAD_S)
        # After the clock has gone back, a suspension in force may start later than now.
        starts_s = [
            one.start_s for one in overrides if one.kind == "suspend" and max(now_s, one.start_s) < one.end_s
        ]
        later_s = sorted({max(now_s, start_s) for start_s in starts_s})
        for time_s in later_s or [now_s]:
            _add_override(change, time_s, None, 0.0, RESUME if later_s else None)


def _add_override(
    change: Change, time_s: float, target_mg_dl: float | None, minutes: float, kind: str | None
) -> None:
    write = change.write
    if write.row.controller is None:
        raise unknown_patient(write.patient)
    # Its id is the revision: starting the same override again after ending it is not a resend.
    id_ = f"revision-{write.revision}" + (f"-{time_s}" if time_s != change.now_s else "")
    write.add([RecordRow("override", time_s, target_mg_dl, minutes, kind, id_)])


@router.get("/override", openapi_extra=documented(answers.ActiveOverride | None))
def get_override(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """The suspension in force, or else the target or exercise, or else the `insulin` override, or null."""
    state, now_s = call.view()
    return answer(answers.override_json(window.for_decision(state.history, now_s).override_at(now_s)))
