"""The shapes of answers, and how each is made."""

import json
from typing import Annotated, Any, NotRequired

import numpy as np
from fastapi import Response
from pydantic import ConfigDict, Field, with_config
from pydantic_core import to_json
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from controller_core.decision import STEP_S, Forecast, Mode
from controller_core.records import History, Override, OverrideKind, PumpState
from controller_core.safety._pump import newest_reports
from service._release import FIRST_RELEASE
from service.cycle.in_force import InForce
from service.store._origins import origin_of
from service.store.decisions import Stored, reason_json
from service.store.record import AMOUNTS, TREATS_LOW, RecordRow
from service.times import format_time

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]


@with_config(ConfigDict(extra="allow"))
class Reason(TypedDict):
    """A fixed code and a sentence. Any further field is one of its numbers."""

    code: str
    message: str


class Issued(TypedDict):
    id: str
    rate_u_per_h: float
    duration_min: float
    issued_at: Time
    expires_at: Time
    mode: Mode
    reasons: list[Reason]


class Command(Issued):
    """With `advisory`, it is advice beside another system, and no pump should run it."""

    advisory: bool


class Decision(Issued):
    time: Time
    superseded: bool
    status: str
    insulin_on_board_u: float | None
    carbs_on_board_g: float | None
    model_id: str | None
    regressor: list[float | None]
    release: str


class StoredRecord(TypedDict):
    """With the fields of its kind. Glucose is in mg/dL."""

    id: str
    time: Time
    glucose: NotRequired[float]
    carbs_g: NotRequired[float]
    units: NotRequired[float]
    rate_u_per_h: NotRequired[float]
    duration_min: NotRequired[float]
    command_id: NotRequired[str | None]
    source: NotRequired[str | None]
    noisy: NotRequired[bool]
    treats_low: NotRequired[bool]


class Pump(TypedDict):
    """`known` is false for a pump other than the patient's."""

    time: Time
    serial: str
    known: bool
    state: PumpState
    reservoir_u: float | None
    scheduled_u_per_h: float | None
    battery_percent: float | None
    log_complete: bool | None


class ActiveOverride(TypedDict):
    kind: OverrideKind
    started_at: Time
    expires_at: Time
    duration_min: float
    target_mg_dl: float | None
    insulin_percent: NotRequired[float]


class ForecastAnswer(TypedDict):
    """Entry i of each list is for `times[i]`. The lists are empty when the decision made no forecast."""

    decision_id: str | None
    issued_at: Time | None
    step_min: float
    times: list[Time]
    mean_mg_dl: list[float]
    low_mg_dl: list[float]
    high_mg_dl: list[float]
    basal_u_per_h: list[float]


def answer(document: Any) -> Response:
    return Response(to_json(document, inf_nan_mode="null"), media_type="application/json")


def command_json(in_force: InForce) -> dict[str, Any]:
    command = in_force.command
    return {
        "id": in_force.id,
        "rate_u_per_h": command.rate_u_per_h,
        "duration_min": command.duration_min,
        "issued_at": format_time(in_force.issued_s),
        "expires_at": format_time(in_force.expires_s),
        "mode": command.mode.value,
        "reasons": [reason_json(reason) for reason in command.reasons],
        "advisory": in_force.advisory,
    }


def decision_json(stored: Stored, superseded: bool) -> dict[str, Any]:
    issued_at = format_time(stored.time_s)
    return {
        "id": str(stored.revision),
        "time": issued_at,
        "rate_u_per_h": stored.rate_u_per_h,
        "duration_min": stored.duration_min,
        "issued_at": issued_at,
        "expires_at": format_time(stored.time_s + 60 * stored.duration_min),
        "mode": stored.mode,
        "reasons": json.loads(stored.reasons),
        "superseded": superseded,
        "status": stored.status,
        "insulin_on_board_u": stored.insulin_on_board_u,
        "carbs_on_board_g": stored.carbs_on_board_g,
        "model_id": stored.model_id,
        "regressor": np.frombuffer(stored.regressor, "<f8").tolist(),
        "release": stored.release or FIRST_RELEASE,
    }


def record_json(record: RecordRow) -> dict[str, Any]:
    document: dict[str, Any] = {
        "id": record.id,
        "time": format_time(record.time_s),
        AMOUNTS[record.kind][0]: record.amount,
    }
    if record.kind == "delivery":
        document.update(duration_min=record.duration_min, command_id=record.detail)
    elif record.kind == "reading" and record.detail:
        document["source"], document["noisy"] = origin_of(record.detail)
    else:
        said = {"duration_min": record.duration_min, "treats_low": record.detail == TREATS_LOW}
        document.update({name: value for name, value in said.items() if value})
    return document


def pump_json(history: History, now_s: float) -> dict[str, Any] | None:
    own, other = newest_reports(history, now_s)
    if (report := other or own) is None:
        return None
    return {
        "time": format_time(report.time_s),
        **{name: value for name, value in vars(report).items() if name != "time_s"},
    }


def override_json(override: Override | None) -> dict[str, Any] | None:
    if override is None:
        return None
    return {
        "kind": override.kind,
        "started_at": format_time(override.start_s),
        "expires_at": format_time(override.end_s),
        "duration_min": round((override.end_s - override.start_s) / 60, 6),
        "target_mg_dl": override.target_mg_dl,
        **({} if override.insulin_percent is None else {"insulin_percent": override.insulin_percent}),
    }


def forecast_json(stored: Stored | None) -> dict[str, Any]:
    forecast = stored and stored.decision().proposal.forecast
    forecast = forecast or Forecast(0.0, *np.empty((4, 0)))
    return {
        "decision_id": stored and str(stored.revision),
        "issued_at": stored and format_time(stored.time_s),
        "step_min": STEP_S / 60,
        "times": [format_time(forecast.start_s + STEP_S * step) for step in range(len(forecast.mean_mg_dl))],
        "mean_mg_dl": forecast.mean_mg_dl.tolist(),
        "low_mg_dl": forecast.low_mg_dl.tolist(),
        "high_mg_dl": forecast.high_mg_dl.tolist(),
        "basal_u_per_h": forecast.basal_u_per_h.tolist(),
    }
