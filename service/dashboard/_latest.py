"""What the Now view needs beside the status: the basal that really runs, and when the readings ended."""

from bisect import bisect_right
from typing import Annotated

from fastapi import APIRouter, Response

from controller_core.limits import MAX_FUTURE_S
from controller_core.local_time import DAY_S
from service.access.roles import Right
from service.context import Call, needs
from service.cycle.loop import View
from service.dashboard.timeline import _pump_basal
from service.http.answers import answer
from service.times import EARLIEST_S

router = APIRouter()


@router.get("/dashboard/latest")
def latest(call: Annotated[Call, needs(Right.READ)]) -> Response:
    state, now_s = view = call.view()
    basal = _pump_basal(state.history, state.require_therapy(), now_s, now_s + 1)
    piece = bisect_right(basal["edges_s"], now_s) - 1
    running = {name: basal[name][piece] for name in ("rate_u_per_h", "reported")}
    return answer({"running": running, "ended_s": readings_ended_s(call, view)})


def readings_ended_s(call: Call, view: View) -> float | None:
    """The time of the last reading, if that is over a day ago."""
    state, now_s = view
    if len(state.history.readings.between(now_s - DAY_S, now_s)):
        return None
    with call.service.store.read(call.patient) as reader:
        history, _ = reader.history(EARLIEST_S, now_s + MAX_FUTURE_S, at_most=1)
    return next((time_s for time_s in history.readings.time_s.tolist() if now_s - time_s > DAY_S), None)
