"""Therapy and overrides."""

from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from controller_core.therapy import Therapy
from service.access.roles import Right
from service.context import Call, needs
from service.cycle.loop import Change
from service.http import answers, bodies
from service.http.answers import answer
from service.http.openapi import documented
from service.http.schemas import OverrideBody, TherapyBody
from service.store.history import Reader
from service.store.record import Record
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
    therapy = bodies.parse(TherapyBody, bodies.parse_json(body)).therapy()
    await run_in_threadpool(_set_therapy, call, therapy)
    return answer(therapy.to_json())


def _set_therapy(call: Call, therapy: Therapy) -> None:
    call.service.loop.compile(therapy.controller)
    with call.change(create=True) as change:
        write = change.write
        versions = Reader(write.connection, call.patient, write.revision).therapies(float("inf"))
        if not versions or versions[0].therapy != therapy:
            change.set_therapy(therapy, call.caller.name)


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
    """Starts now, in place of any other, and ends by itself."""
    body = await bodies.read_body(request, bodies.SMALL_BODY_BYTES)
    return answer(
        await run_in_threadpool(_override, call, bodies.parse(OverrideBody, bodies.parse_json(body)))
    )


def _override(call: Call, body: OverrideBody) -> dict[str, Any] | None:
    with call.change() as change:
        _add_override(change, body.target_mg_dl, body.duration_min, body.kind)
    return answers.override_json(change.view.state.history.override_at(change.now_s))


@router.delete("/override", status_code=204, openapi_extra=documented())
def delete_override(call: Annotated[Call, needs(Right.OVERRIDES)]) -> None:
    """Ends the override in force, if there is one."""
    with call.change() as change:
        _add_override(change, None, 0.0, None)


def _add_override(change: Change, target_mg_dl: float | None, minutes: float, kind: str | None) -> None:
    write = change.write
    if write.row.controller is None:
        raise unknown_patient(write.patient)
    # Its id is the revision: starting the same override again after ending it is not a resend.
    write.add([Record("override", change.now_s, target_mg_dl, minutes, kind, f"revision-{write.revision}")])


@router.get("/override", openapi_extra=documented(answers.ActiveOverride | None))
def get_override(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """The override in force, or null."""
    state, now_s = call.view()
    return answer(answers.override_json(state.history.override_at(now_s)))
