"""The pump's own state."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from service.access.roles import Right
from service.context import Call, needs
from service.cycle import _pump
from service.errors import Conflict
from service.http import answers, bodies
from service.http.answers import answer
from service.http.openapi import documented
from service.http.schemas import PumpStatusBody
from service.store.record import refuse_future
from service.store.store import unknown_patient

router = APIRouter(tags=["pump"])

_OTHER_PUMP = "is not this patient's pump; connect the right one, or accept this one with DELETE /pump"
_STATUS = documented(answers.Pump | None, PumpStatusBody, many=True)


@router.post("/pump-status", openapi_extra=_STATUS)
async def post_pump_status(request: Request, call: Annotated[Call, needs(Right.DELIVERIES)]) -> Response:
    """What the pump says of itself. The first serial is the patient's; another gets 409 and an alert.

    Post it in each round. An adapter that never does still gets commands.
    """
    return await run_in_threadpool(_take, call, await bodies.read_body(request, bodies.SMALL_BODY_BYTES))


def _take(call: Call, body: bytes) -> Response:
    view, reports = call.view(), []
    view.state.require_therapy()
    items, in_array = bodies.one_or_many(body)
    for index, item in enumerate(items):
        with bodies.at_index(index, in_array):
            reports.append(bodies.parse(PumpStatusBody, item).report())
            refuse_future(reports[-1].time_s, view.now_s)
    reports.sort(key=lambda report: report.time_s)
    if any(_pump.is_news(report, view) for report in reports):
        with call.change() as change:
            _pump.take(reports, change, view.state.history)
        view = change.view
    if any(report.serial != view.state.row.pump_serial for report in reports):
        raise Conflict("serial", _OTHER_PUMP)
    return answer(answers.pump_json(view.state.history, view.now_s))


@router.get("/pump", openapi_extra=documented(answers.Pump | None))
def get_pump(call: Annotated[Call, needs(Right.READ_COMMAND)]) -> Response:
    """What the connected pump last said, or null if none has."""
    state, now_s = call.view()
    return answer(answers.pump_json(state.history, now_s))


@router.delete("/pump", status_code=204, openapi_extra=documented())
def delete_pump(call: Annotated[Call, needs(Right.THERAPY)]) -> None:
    """Forgets the patient's pump. The next serial that reports becomes theirs."""
    with call.change() as change:
        if change.write.row.controller is None:
            raise unknown_patient(call.patient)
        _pump.forget(change)
