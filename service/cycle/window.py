"""The part of a history that a decision sees. The same cut is made live, after a restart and in a replay."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from controller_core import limits
from controller_core.decision import DECISION_WINDOW_S
from controller_core.records import Columns, History, Override, PumpReport
from service.store._origins import origin_rows
from service.store.history import LONGEST_RUN_S
from service.store.record import RecordRow

C = TypeVar("C", bound=Columns)
_FIELDS = {
    "reading": "readings",
    "meter": "meter_readings",
    "meal": "meals",
    "bolus": "boluses",
    "delivery": "deliveries",
}
_NEWEST = slice(-limits.MAX_WINDOW_ROWS, None)


def cut(history: History, start_s: float, end_s: float = np.inf) -> History:
    """What `Reader.history` would give for this span, and at most `MAX_WINDOW_ROWS` of each kind."""
    reports = history.pump_reports
    if before := bisect_left(reports, start_s, key=_time_s):
        before = bisect_left(reports, reports[before - 1].time_s, key=_time_s)
    return History(
        _span(history.readings, start_s, end_s),
        _span(history.meals, start_s, end_s),
        _span(history.boluses, start_s, end_s),
        _span(history.deliveries, start_s - LONGEST_RUN_S, end_s),
        _span(history.commands, start_s, end_s),
        tuple(item for item in history.overrides if start_s <= item.end_s and item.start_s <= end_s),
        tuple(item for item in history.past_therapies if item.until_s > start_s),
        history.model_since_s,
        _span(history.meter_readings, start_s, end_s),
        _span(history.origins, start_s, end_s),
        reports[before : bisect_right(reports, end_s, key=_time_s)][_NEWEST],
        _span(history.low_treatments, start_s, end_s),
    )


def for_decision(history: History, now_s: float) -> History:
    """The window, with only the commands issued before `now_s`."""
    window = cut(history, now_s - DECISION_WINDOW_S, now_s + limits.MAX_MEAL_AHEAD_S)
    overrides = tuple(_begun(item, now_s) for item in window.overrides)
    if overrides != window.overrides:
        window = replace(window, overrides=overrides)
    if len(window.commands) and window.commands.time_s[-1] >= now_s:
        return replace(window, commands=window.commands[: window.commands.time_s.searchsorted(now_s)])
    return window


def _begun(override: Override, now_s: float) -> Override:
    """A suspension begins when it is asked for. It can lie ahead only because the clock has gone back."""
    ahead = override.kind == "suspend" and now_s < override.start_s < override.end_s
    return replace(override, start_s=now_s) if ahead else override


def is_plain(record: RecordRow) -> bool:
    """Whether `with_records` can add it. For any other, the history is read again."""
    return record.kind in ("reading", "meter", "delivery") or (
        record.kind != "override" and record.duration_min is None and record.detail is None
    )


def with_records(history: History, records: Sequence[RecordRow]) -> History:
    """With more readings, finger sticks, meals, boluses and deliveries."""
    rows: dict[str, list[Any]] = {}
    for record in records:
        rows.setdefault(_FIELDS[record.kind], []).append(record[1 : 4 if record.kind == "delivery" else 3])
    if told := [(*one[1:3], one.detail) for one in records if one.kind == "reading" and one.detail]:
        rows["origins"] = origin_rows(told)
    return replace(history, **{name: _merged(getattr(history, name), new) for name, new in rows.items()})


def with_pump_reports(history: History, reports: Sequence[PumpReport]) -> History:
    return replace(history, pump_reports=tuple(sorted((*history.pump_reports, *reports), key=_time_s)))


def _time_s(report: PumpReport) -> float:
    return report.time_s


def _span(columns: C, start_s: float, end_s: float) -> C:
    if not len(columns):
        return columns
    rows = columns.between(start_s, end_s)
    return rows[_NEWEST] if len(rows) > limits.MAX_WINDOW_ROWS else rows


def with_command(history: History, time_s: float, rate_u_per_h: float, duration_min: float) -> History:
    others = history.commands[history.commands.time_s != time_s]
    return replace(history, commands=_merged(others, [(time_s, rate_u_per_h, duration_min)]))


def _merged(columns: C, rows: Sequence[Sequence[float]]) -> C:
    count = len(columns)
    table = np.empty((len(rows[0]), count + len(rows)))
    table[:, :count] = tuple(vars(columns).values())
    table[:, count:] = np.transpose(rows)
    if len(rows) > 1 or (count and rows[0][0] <= columns.time_s[-1]):
        table = np.ascontiguousarray(table[:, np.lexsort(table[::-1])])
    return type(columns)(*table)
