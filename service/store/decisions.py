"""Decisions to and from rows."""

import json
import math
import struct
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Row, bindparam, insert, select, update

from controller_core.decision import Command, Decision, Forecast, Mode, Proposal, Reason, SolveStatus
from service._release import release
from service.store.prepared import Prepared
from service.store.tables import decisions, known

# A forecast is kept to be looked at: 16 bits a value, in tenths of mg/dL and 0.002 U/h.
_FORECAST_FORMAT = 1
_FORECAST_HEAD = struct.Struct("<Bd")
_FORECAST_SCALES = np.array([[10.0], [10.0], [10.0], [500.0]])

_c = decisions.c
_INSERT = Prepared(insert(decisions))
_NEWEST = select(decisions).where(known(decisions)).order_by(_c.added.desc()).limit(1)
_SUPERSEDE = (
    update(decisions)
    .where(_c.patient == bindparam("who"), _c.time_s == bindparam("at_s"), _c.removed.is_(None))
    .values(removed=bindparam("revision"))
)


class Stored(NamedTuple):
    """A decision as it is kept: without the proposal's own reasons, and with a rounded forecast."""

    revision: int
    time_s: float
    rate_u_per_h: float
    duration_min: float
    mode: str
    reasons: str
    insulin_on_board_u: float | None
    carbs_on_board_g: float | None
    model_id: str | None
    status: str
    proposed_u_per_h: float | None
    regressor: bytes
    forecast: bytes | None
    release: str | None = None  # None for the first release

    def command(self) -> Command:
        reasons = tuple(
            Reason(item.pop("code"), item.pop("message"), item) for item in json.loads(self.reasons)
        )
        return Command(self.rate_u_per_h, self.duration_min, Mode(self.mode), reasons)

    def decision(self) -> Decision:
        regressor = tuple(np.frombuffer(self.regressor, "<f8").tolist())
        forecast = None if self.forecast is None else _unpack_forecast(self.forecast)
        proposal = Proposal(SolveStatus(self.status), _or_nan(self.proposed_u_per_h), (), regressor, forecast)
        on_board = (_or_nan(self.insulin_on_board_u), _or_nan(self.carbs_on_board_g))
        return Decision(self.time_s, self.command(), proposal, *on_board)


def pack(decision: Decision, revision: int, model_id: str | None) -> Stored:
    command, proposal = decision.command, decision.proposal
    return Stored(
        revision,
        decision.time_s,
        float(command.rate_u_per_h),
        float(command.duration_min),
        command.mode.value,
        json.dumps([reason_json(reason) for reason in command.reasons], separators=(",", ":")),
        finite(decision.insulin_on_board_u),
        finite(decision.carbs_on_board_g),
        model_id,
        proposal.status.value,
        finite(proposal.rate_u_per_h),
        np.array(proposal.regressor, "<f8").tobytes(),
        None if proposal.forecast is None else _pack_forecast(proposal.forecast),
        release(),
    )


def from_row(row: Row[Any]) -> Stored:
    return Stored(row.added, *(getattr(row, name) for name in Stored._fields[1:]))


def save(connection: Connection, patient: str, stored: Stored, supersedes: bool) -> None:
    """`supersedes` says that there is an earlier decision for the same instant, which then stops counting."""
    if supersedes:
        connection.execute(_SUPERSEDE, {"who": patient, "at_s": stored.time_s, "revision": stored.revision})
    columns = stored._asdict()
    columns.update(patient=patient, added=columns.pop("revision"))
    _INSERT.run(connection, columns)


def newest(connection: Connection, patient: str, revision: int) -> Stored | None:
    row = connection.execute(_NEWEST, {"who": patient, "revision": revision}).first()
    return None if row is None else from_row(row)


def at_revision(connection: Connection, patient: str, revision: int) -> Row[Any] | None:
    return connection.execute(select(decisions).where(_c.patient == patient, _c.added == revision)).first()


def between(connection: Connection, patient: str, start_s: float, end_s: float) -> list[Row[Any]]:
    """In the order in which they were made, superseded ones included."""
    statement = select(decisions).where(_c.patient == patient, _c.time_s.between(start_s, end_s))
    return sorted(connection.execute(statement), key=lambda row: row.added)


def reason_json(reason: Reason) -> dict[str, Any]:
    """JSON has no NaN, so a number that is not finite is left out."""
    numbers = {name: float(value) for name, value in reason.numbers.items() if math.isfinite(value)}
    return {"code": reason.code, "message": reason.message, **numbers}


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _pack_forecast(forecast: Forecast) -> bytes | None:
    rows = (forecast.mean_mg_dl, forecast.low_mg_dl, forecast.high_mg_dl, forecast.basal_u_per_h)
    if len(set(map(len, rows))) > 1 or not np.isfinite(table := np.array(rows)).all():
        return None
    scaled = (table * _FORECAST_SCALES).round().clip(-32767, 32767).astype("<i2")
    return _FORECAST_HEAD.pack(_FORECAST_FORMAT, forecast.start_s) + scaled.tobytes()


def _unpack_forecast(blob: bytes) -> Forecast:
    _, start_s = _FORECAST_HEAD.unpack_from(blob)
    table = np.frombuffer(blob, "<i2", offset=_FORECAST_HEAD.size).reshape(4, -1) / _FORECAST_SCALES
    return Forecast(start_s, *table)
