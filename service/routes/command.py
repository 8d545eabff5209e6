"""The command in force, and what lies behind it."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from typing_extensions import TypedDict

from controller_core.errors import InvalidInput
from service._notify.shapes import Alert, alerts_json
from service.access.roles import Right
from service.context import Call, needs
from service.errors import NotFound
from service.http import answers
from service.http.answers import answer
from service.http.openapi import TIME, documented, parameter
from service.store import decisions
from service.store.history import Reader
from service.store.record import Kind
from service.times import EARLIEST_S, LATEST_S, parse_time

router = APIRouter(tags=["command"])

# An answer is built in memory. This is about half a year of five-minute records and decisions.
MAX_ROWS = 160_000
_KINDS: dict[str, Kind] = {
    "readings": "reading",
    "meals": "meal",
    "boluses": "bolus",
    "deliveries": "delivery",
    "meter_readings": "meter",
}
_PARTS = (*_KINDS, "decisions", "overrides")


class HistoryAnswer(TypedDict, total=False):
    readings: list[answers.StoredRecord]
    meals: list[answers.StoredRecord]
    boluses: list[answers.StoredRecord]
    deliveries: list[answers.StoredRecord]
    meter_readings: list[answers.StoredRecord]
    decisions: list[answers.Decision]
    overrides: list[answers.ActiveOverride]


@router.get("/basal", openapi_extra=documented(answers.Command))
def get_basal(call: Annotated[Call, needs(Right.READ_COMMAND)]) -> Response:
    """The command that the pump should run now. It has no side effect, and is never an expired one.

    When the newest decision no longer holds, the `id` begins with `f`, and the command is renewed every five
    minutes and is not stored. Its reasons then include `no_decision`, `expired`, `awaiting_reading`,
    `override_changed`, `records_imported`, `storage` or `clock_stepped`.
    """
    return answer(answers.command_json(call.view().in_force()))


@router.get("/alerts", openapi_extra=documented(list[Alert]))
def get_alerts(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """The open alerts. Each closes by itself when its cause ends."""
    return answer(alerts_json(call.service.store, call.view()))


_DECISION = parameter("decision", "The id of a past decision.", {"type": "string"})


@router.get("/forecast", openapi_extra=documented(answers.ForecastAnswer, None, _DECISION))
def get_forecast(request: Request, call: Annotated[Call, needs(Right.READ, "decision")]) -> Response:
    """The forecast, band and planned basal of the decision in force, or of a past one."""
    wanted = request.query_params.get("decision")
    if wanted is None:
        view = call.view()
        last = view.state.last
        return answer(
            answers.forecast_json(last if last and view.in_force().id == str(last.revision) else None)
        )
    with call.service.store.read(call.patient) as reader:
        numbered = wanted.isascii() and wanted.isdecimal() and len(wanted) < 18
        row = decisions.at_revision(reader.connection, call.patient, int(wanted)) if numbered else None
    if row is None:
        raise NotFound("decision", "this patient has no stored decision with that id; see GET /history")
    return answer(answers.forecast_json(decisions.from_row(row)))


_SPAN = (
    parameter("from", "Included. Default: the first record.", TIME),
    parameter("to", "Included. Default: the last record.", TIME),
    parameter("only", f"Some of {','.join(_PARTS)}, with commas.", {"type": "string"}),
)


@router.get("/history", openapi_extra=documented(HistoryAnswer, None, *_SPAN))
def get_history(request: Request, call: Annotated[Call, needs(Right.READ, "from", "to", "only")]) -> Response:
    """The records that count, oldest first, and the decisions in the order in which they were made.

    A span may hold 160,000 of them. A decision is `superseded` if a later one was made for the same instant.
    """
    start_s, end_s = _span_s(request)
    parts = request.query_params.get("only", ",".join(_PARTS)).split(",")
    if not set(parts) <= set(_PARTS):
        raise InvalidInput("only", f"must be some of {','.join(_PARTS)}")
    with call.service.store.read(call.patient) as reader:
        if reader.rows_in(start_s, end_s, "decisions" in parts, MAX_ROWS + 1) > MAX_ROWS:
            raise InvalidInput("from", f"the span holds over {MAX_ROWS:,} records; ask for a shorter one")
        return answer({part: _part(reader, part, start_s, end_s) for part in _PARTS if part in parts})


def _span_s(request: Request) -> tuple[float, float]:
    start_s, end_s = _bound(request, "from", EARLIEST_S), _bound(request, "to", LATEST_S)
    if start_s > end_s and {"from", "to"} <= set(request.query_params):
        raise InvalidInput("from", "is after `to`; swap them")
    return start_s, end_s


def _bound(request: Request, name: str, default_s: float) -> float:
    text = request.query_params.get(name)
    if text is None:
        return default_s
    if text[-6:-5] == " " and len(text) > 20:  # an offset's "+" that was not escaped arrives as a space
        text = f"{text[:-6]}+{text[-5:]}"
    return parse_time(name, text)


def _part(reader: Reader, part: str, start_s: float, end_s: float) -> list[object]:
    if part == "decisions":
        rows = decisions.between(reader.connection, reader.patient, start_s, end_s)
        return [
            answers.decision_json(
                decisions.from_row(row), row.removed is not None and row.removed <= reader.revision
            )
            for row in rows
            if row.added <= reader.revision
        ]
    if part == "overrides":
        return [
            answers.override_json(item) for item in reader.overrides(start_s, end_s) if item.end_s >= start_s
        ]
    return [answers.record_json(record) for record in reader.records(_KINDS[part], start_s, end_s)]
