"""Outcomes and the daily profile of a patient's last days."""

from datetime import datetime, time, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response

from controller_core.daily_profile import daily_profile
from controller_core.local_time import DAY_S, seconds_of_day
from controller_core.outcomes import TARGETS, reportable, sensor_outcomes
from controller_core.records import Readings
from service.access.roles import Right
from service.context import Call, needs
from service.dashboard._latest import readings_ended_s
from service.dashboard.query import whole_number
from service.http.answers import answer

router = APIRouter()


@router.get("/dashboard/profile")
def profile(request: Request, call: Annotated[Call, needs(Right.READ, "days")]) -> Response:
    """Null if there is no reading. Readings that ended long ago give the days up to the last of them."""
    state, now_s = view = call.view()
    timezone, days = state.require_therapy().timezone, whole_number(request, "days", 14, 1, 90)
    ended_s = readings_ended_s(call, view)
    end_s = now_s if ended_s is None else ended_s
    history, _ = call.service.store.history(call.patient, end_s - days * DAY_S, end_s)
    readings = reportable(history.readings)
    if len(readings) == 0:
        return answer(None)
    outcomes = sensor_outcomes(history.readings)
    curves = daily_profile(seconds_of_day(timezone, readings.time_s), readings.glucose_mg_dl)
    return answer(
        {
            "ended_s": ended_s,
            "outcomes": outcomes.to_json(),
            "covered_percent": min(100.0, outcomes.coverage_percent * outcomes.days / days),
            "targets": [{**t._asdict(), "met": t.met_by(getattr(outcomes, t.field))} for t in TARGETS],
            "hour": curves.hour.tolist(),
            "percentiles_mg_dl": curves.glucose_mg_dl.round(1).tolist(),
            "days": _each_day(readings, ZoneInfo(timezone)),
        }
    )


def _each_day(readings: Readings, zone: ZoneInfo) -> list[dict[str, Any]]:
    """Newest first."""
    days = []
    while len(readings):
        day = datetime.fromtimestamp(readings.time_s[0], zone).date()
        midnight_s = datetime.combine(day + timedelta(days=1), time(), zone).timestamp()
        count = max(int(readings.time_s.searchsorted(midnight_s)), 1)
        days.append({"time_s": float(readings.time_s[0]), **sensor_outcomes(readings[:count]).to_json()})
        readings = readings[count:]
    return days[::-1]
