"""Decisions as device statuses, in the form that Loop uploads."""

import math
from bisect import bisect_left, bisect_right
from typing import Any

from sqlalchemy import select

from controller_core.decision import Mode
from controller_core.records import History, PumpReport
from controller_core.safety._pump import newest_reports
from device_adapters.nightscout.fields import iso
from service.nightscout._served.ids import NAME, served_id
from service.nightscout.documents import within
from service.nightscout.find import Find
from service.store import _pump_reports, decisions, tables
from service.store.history import Reader
from service.store.record import RecordRow

# No command lasts longer, so no earlier delivery can be running one.
_COMMAND_S = 3600.0
# A status holds what the pump said until the next reading was due.
_CYCLE_S = 299.0
_c = tables.decisions.c


def newest(
    reader: Reader, find: Find, start_s: float, now_s: float, count: int, with_advice: bool
) -> list[tuple[float, dict[str, Any]]]:
    """With their times, newest first."""
    span = (*within(_c.time_s, find, start_s), _c.time_s <= now_s)
    statement = select(tables.decisions).where(_c.patient == reader.patient, _c.removed.is_(None), *span)
    statement = statement.order_by(_c.time_s.desc()).limit(None if find or not with_advice else count)
    made = [decisions.from_row(row) for row in reader.connection.execute(statement)]
    if not made:
        return []
    first_s, last_s = made[-1].time_s, made[0].time_s
    versions = reader.therapies(first_s)
    ran = reader.records("delivery", first_s - _COMMAND_S, last_s + _COMMAND_S)
    reports = History(pump_reports=_pump_reports.between(*reader, first_s, last_s + _CYCLE_S))
    by_command, ran_s = {one.detail: one for one in reversed(ran)}, [one.time_s for one in ran]
    found = []
    for decision in made:
        time_s = decision.time_s
        advisory = next((one for one in versions if one.start_s <= time_s), versions[-1]).therapy.advisory
        if advisory and not with_advice:
            continue
        delivery = None
        if not advisory:
            near = ran[max(bisect_right(ran_s, time_s) - 1, 0) : bisect_left(ran_s, time_s + _CYCLE_S)]
            delivery = by_command.get(str(decision.revision)) or _running(decision, near)
        pump, _ = newest_reports(reports, min(time_s + _CYCLE_S, now_s))
        status = _document(decision, advisory, delivery, pump)
        if find.matches(status, round(time_s, 3)):
            found.append((time_s, status))
            if len(found) == count:
                break
    return found


def _running(decision: decisions.Stored, near: list[RecordRow]) -> RecordRow | None:
    """Where no delivery names the command: the pump's last word, if that is the commanded rate."""
    last = near[-1] if near else None
    if last is None or last.amount != decision.rate_u_per_h or not last.duration_min:
        return None
    return last if last.time_s + 60 * last.duration_min > decision.time_s else None


def _document(
    decision: decisions.Stored, advisory: bool, delivery: RecordRow | None, pump: PumpReport | None
) -> dict[str, Any]:
    time_s, command, forecast = decision.time_s, decision.command(), decision.decision().proposal.forecast
    stamp = iso(time_s)
    loop: dict[str, Any] = {
        "name": f"{NAME} (advice only)" if advisory else NAME,
        "timestamp": stamp,
        # LoopFollow shows an open loop only if this is in a later second than the reading.
        "recommendedTempBasal": {
            "timestamp": iso(math.ceil(time_s) + 1),
            "rate": command.rate_u_per_h,
            "duration": command.duration_min,
        },
    }
    for name, amount in (("iob", decision.insulin_on_board_u), ("cob", decision.carbs_on_board_g)):
        if amount is not None:
            loop[name] = {name: round(amount, 2), "timestamp": stamp}
    # In any other mode, the plan behind the forecast does not run.
    if command.mode == Mode.CLOSED_LOOP and forecast is not None and len(forecast.mean_mg_dl):
        loop["predicted"] = {"startDate": iso(forecast.start_s), "values": forecast.mean_mg_dl.tolist()}
    if command.mode == Mode.FALLBACK:
        loop["failureReason"] = " ".join(reason.message for reason in command.reasons)
    if delivery is not None:
        loop["enacted"] = {
            "timestamp": iso(delivery.time_s),
            "rate": delivery.amount if delivery.duration_min else 0,
            "duration": delivery.duration_min,
            "received": True,
        }
    id_ = served_id(time_s, "decision", decision.revision)
    status = {"_id": id_, "identifier": id_, "device": NAME, "created_at": stamp, "loop": loop}
    return status | {"date": round(1000 * time_s)} | ({"pump": _pump(pump)} if pump else {})


def _pump(report: PumpReport) -> dict[str, Any]:
    """LoopFollow takes `clock` for the time of the last loop, and starts the forecast there."""
    running, stamp = report.state == "running", iso(report.time_s)
    status = {"status": "normal" if running else report.state, "suspended": not running, "timestamp": stamp}
    pump: dict[str, Any] = {"clock": stamp, "suspended": not running, "status": status}
    if report.reservoir_u is not None:
        pump["reservoir"] = report.reservoir_u
    if report.battery_percent is not None:
        pump["battery"] = {"percent": report.battery_percent}
    return pump
