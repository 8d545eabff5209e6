"""What was learned."""

import asyncio
import json
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from pydantic import ConfigDict, with_config
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from controller_core.models import model_from_json
from service.access.roles import Right
from service.context import Call, needs
from service.cycle.loop import View
from service.cycle.state import State
from service.http import answers, bodies
from service.http.answers import answer
from service.http.openapi import documented
from service.store import models
from service.times import format_time

router = APIRouter(tags=["model"])
MAX_MODEL_BYTES = 32 * 2**20
# A fit that presses against a bound may stop this share short of it.
_NEAR_BOUND = 0.02
# The summary's numbers that are worked out from a parameter.
_DERIVED = {"insulin_gain": "unit_effect_mg_dl", "carb_gain": "carb_ratio_g_per_u"}


class Learning(TypedDict):
    time: answers.Time
    accepted: bool
    reason: answers.Reason


@with_config(ConfigDict(extra="allow"))
class ModelAnswer(TypedDict):
    """Further fields are the model's own summary. `id` is null until there is a model.

    `trust` falls from 1 to 0 as the model fades toward day one. It is that of the newest decision.
    `not_learned` names the numbers that sit at a bound of the fit, so that the bound set them, not the data.
    """

    controller: str
    id: str | None
    in_use_since: answers.Time | None
    last_learning: Learning | None
    trust: float | None
    not_learned: list[str]


@router.get("/model", openapi_extra=documented(ModelAnswer))
def get_model(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """What was learned, and how well it predicts."""
    return _summary(call.view())


@router.post("/learn", openapi_extra=documented(ModelAnswer))
async def post_learn(call: Annotated[Call, needs(Right.LEARN)]) -> Response:
    """Learns from the stored history. The new model is used only if it predicts no worse than the old."""
    run = call.service.learner.submit(call.patient, call.simulated_s)
    await asyncio.shield(asyncio.wrap_future(run))
    return await run_in_threadpool(get_model, call)


@router.put("/model", openapi_extra=documented(ModelAnswer, dict[str, Any]))
async def put_model(request: Request, call: Annotated[Call, needs(Right.MODEL)]) -> Response:
    """Loads a model file, such as `choki identify` makes. It serves while its controller is in use."""
    return await run_in_threadpool(_load, call, await bodies.read_body(request, MAX_MODEL_BYTES))


@router.delete("/model", status_code=204, openapi_extra=documented())
def delete_model(call: Annotated[Call, needs(Right.LEARN)]) -> None:
    """Back to day one. The history stays, and the next learning run starts afresh from it."""
    controller = call.view().state.require_therapy().controller
    with call.change() as change:
        change.write.retire_models(controller)
        change.write.set(last_learning=None)


def _load(call: Call, body: bytes) -> Response:
    model = model_from_json(bodies.parse_json(body))
    packed = models.pack(model)
    state, now_s = call.view()
    state.require_therapy()
    call.service.loop.compile(model.controller, models.InUse(packed.id, now_s, model))
    with call.change() as change:
        change.write.set_model(packed, change.now_s)
    return _summary(change.view)


def _summary(view: View) -> Response:
    state = view.state
    in_use = state.model if state.model and state.model.model else None
    learning = json.loads(state.row.last_learning or "null")
    if learning:
        learning["time"] = format_time(learning.pop("time_s"))
    summary = in_use.model.summary() if in_use and in_use.model else {}
    return answer(
        {
            **summary,
            "controller": state.require_therapy().controller,
            "id": in_use and in_use.id,
            "in_use_since": in_use and format_time(in_use.since_s),
            "last_learning": learning,
            "trust": in_use and _trust(state, in_use.id),
            "not_learned": _at_bounds(summary) if summary.get("controller") == "adaptive" else [],
        }
    )


def _at_bounds(summary: dict[str, Any]) -> list[str]:
    from controller_core.predictor.parameters import HIGHEST, LOWEST, Parameters  # it loads JAX

    names = [
        name
        for name, lowest, highest in zip(Parameters._fields, LOWEST, HIGHEST, strict=True)
        if not (1 + _NEAR_BOUND) * lowest < summary["parameters"][name] < (1 - _NEAR_BOUND) * highest
    ]
    return [
        *(f"parameters.{name}" for name in names),
        *(_DERIVED[name] for name in names if name in _DERIVED),
    ]


def _trust(state: State, model_id: str) -> float:
    reasons = state.last.command().reasons if state.last and state.last.model_id == model_id else ()
    return next((reason.numbers["trust"] for reason in reasons if reason.code == "model_faded"), 1.0)
