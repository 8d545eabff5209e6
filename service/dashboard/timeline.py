"""Some hours of one patient, as the main chart draws them. Times are epoch seconds."""

import json
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Request, Response

from controller_core.basal_run import basal_run
from controller_core.limits import COMMAND_DURATION_MIN, MAX_FUTURE_S, MAX_MEAL_AHEAD_S
from controller_core.local_time import DAY_S
from controller_core.outcomes import reportable, sensor_outcomes
from controller_core.records import History, TempBasals
from controller_core.therapy import Therapy
from service.access.roles import Right
from service.context import Call, needs
from service.dashboard.query import whole_number
from service.http.answers import answer
from service.store import decisions
from service.store.history import Reader
from service.store.record import TREATS_LOW, Kind
from service.times import EARLIEST_S, LATEST_S

router = APIRouter()
_LOGGED: tuple[Kind, ...] = ("meal", "bolus")


@router.get("/dashboard/timeline")
def timeline(request: Request, call: Annotated[Call, needs(Right.READ, "hours", "until")]) -> Response:
    """`entries` and `in_range` are for the whole day before the end, whatever the `hours`."""
    state, now_s = call.view()
    therapy = state.require_therapy()
    end_s = min(now_s, whole_number(request, "until", int(LATEST_S), int(EARLIEST_S), int(LATEST_S)))
    start_s = end_s - 3600 * whole_number(request, "hours", 6, 1, 24)
    with call.service.store.read(call.patient) as reader:
        history, _ = reader.history(end_s - DAY_S, end_s + MAX_FUTURE_S)
        decided = _decisions(reader, history, therapy, start_s - 60 * COMMAND_DURATION_MIN, end_s)
        entries = [
            {"kind": kind, "id": record.id, "time_s": record.time_s, "amount": record.amount}
            | {"duration_min": record.duration_min, "treats_low": record.detail == TREATS_LOW}
            for kind in _LOGGED
            for record in reader.records(kind, end_s - DAY_S, end_s + MAX_MEAL_AHEAD_S)
        ]
    readings = reportable(history.readings)
    return answer(
        {
            "start_s": start_s,
            "end_s": end_s,
            "timezone": therapy.timezone,
            "readings": readings.between(start_s, end_s + MAX_FUTURE_S).rows(),
            "in_range": sensor_outcomes(history.readings).in_range if len(readings) else None,
            "basal": _pump_basal(history, therapy, start_s, end_s),
            "schedule_ahead": therapy.basal_changes(end_s, end_s + DAY_S),
            "decisions": decided,
            "entries": entries,
            "overrides": [vars(override) for override in history.overrides],
        }
    )


def _pump_basal(history: History, therapy: Therapy, start_s: float, end_s: float) -> dict[str, list[Any]]:
    """A `BasalRun` without the commands. A piece that is not `reported` is only the schedule."""
    run = basal_run(replace(history, commands=TempBasals.from_rows()), therapy, start_s, end_s)
    deliveries, from_s = history.deliveries, run.edges_s[:-1]
    ends_s = np.append(-np.inf, deliveries.time_s + 60 * deliveries.duration_min)
    covered = from_s < ends_s[deliveries.time_s.searchsorted(from_s, "right")]
    columns = run._asdict() | {"reported": covered | (run.rate_u_per_h != run.scheduled_u_per_h)}
    return {name: column.tolist() for name, column in columns.items()}


def _decisions(
    reader: Reader, history: History, therapy: Therapy, start_s: float, end_s: float
) -> list[dict[str, Any]]:
    def advisory(time_s: float) -> bool:
        return next(
            (past.therapy for past in history.past_therapies if time_s < past.until_s), therapy
        ).advisory

    rows = decisions.between(reader.connection, reader.patient, start_s, end_s)
    return [
        {
            "id": str(stored.revision),
            "time_s": stored.time_s,
            "rate_u_per_h": stored.rate_u_per_h,
            "duration_min": stored.duration_min,
            "mode": stored.mode,
            "why": json.loads(stored.reasons)[0]["message"],
            "advisory": advisory(stored.time_s),
        }
        for stored in sorted(
            (decisions.from_row(row) for row in rows if row.removed is None), key=lambda d: d.time_s
        )
    ]
