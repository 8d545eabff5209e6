"""The part of a history that a decision sees. The same cut is made live, after a restart and in a replay."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from controller_core import limits
from controller_core.decision import DECISION_WINDOW_S
from controller_core.records import Columns, History
from service.store.history import LONGEST_RUN_S
from service.store.record import Record

C = TypeVar("C", bound=Columns)
_FIELDS = {"reading": "readings", "meal": "meals", "bolus": "boluses", "delivery": "deliveries"}


def cut(history: History, start_s: float, end_s: float = np.inf) -> History:
    """What `Reader.history` would give for this span."""
    return History(
        history.readings.between(start_s, end_s),
        history.meals.between(start_s, end_s),
        history.boluses.between(start_s, end_s),
        history.deliveries.between(start_s - LONGEST_RUN_S, end_s),
        history.commands.between(start_s, end_s),
        tuple(item for item in history.overrides if start_s - LONGEST_RUN_S <= item.start_s <= end_s),
        tuple(item for item in history.past_therapies if item.until_s > start_s),
    )


def for_decision(history: History, now_s: float) -> History:
    """The window, with only the commands issued before `now_s`."""
    window = cut(history, now_s - DECISION_WINDOW_S, now_s + limits.MAX_MEAL_AHEAD_S)
    if len(window.commands) and window.commands.time_s[-1] >= now_s:
        return replace(window, commands=window.commands[: window.commands.time_s.searchsorted(now_s)])
    return window


def with_records(history: History, records: Sequence[Record]) -> History:
    """With more readings, meals, boluses and deliveries."""
    rows: dict[str, list[Any]] = {}
    for record in records:
        rows.setdefault(_FIELDS[record.kind], []).append(record[1 : 4 if record.kind == "delivery" else 3])
    return replace(history, **{name: _merged(getattr(history, name), new) for name, new in rows.items()})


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
