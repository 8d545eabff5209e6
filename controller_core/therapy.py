"""The person's pump settings, checked when they are made."""

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.local_time import DAY_S, offsets_of_day, utc_offset_s

Insulin = Literal["rapid", "ultra-rapid"]
ControllerName = Literal["adaptive", "paper", "constant"]

DEFAULT_TARGET_MG_DL = 115.0
# Without a stated limit, insulin on board may reach what the pump gives in this long at its maximum.
DEFAULT_MAX_IOB_HOURS = 3.0
# These load on some machines, and mean whatever that machine is set to.
MACHINE_ZONES = ("localtime", "posixrules")
SCHEDULES = ("basal_u_per_h", "isf_mg_dl_per_u", "carb_ratio_g_per_u")


@dataclass(frozen=True)
class Schedule:
    """Values by local time of day. The last one runs on past midnight until the first starts."""

    starts_s: tuple[int, ...]
    values: tuple[float, ...]

    @classmethod
    def constant(cls, value: float) -> "Schedule":
        return cls((0,), (float(value),))

    @classmethod
    def from_json(cls, field: str, data: float | Sequence[Mapping[str, Any]]) -> "Schedule":
        """From a number or from `[{"start": "HH:MM", "value": ...}]`, in any order."""
        if not isinstance(data, list | tuple):
            return cls.constant(_number(field, data))
        entries: dict[int, float] = {}
        for entry in data:
            whole = isinstance(entry, Mapping) and set(entry) == {"start", "value"}
            clock = (
                re.fullmatch(r"([01]\d|2[0-3]):([0-5]\d)", str(entry["start"]), re.ASCII) if whole else None
            )
            if clock is None:
                raise InvalidInput(
                    field, 'each entry holds a start from "00:00" to "23:59" and a value, no more'
                )
            start_s = int(clock[1]) * 3600 + int(clock[2]) * 60
            if start_s in entries:
                raise InvalidInput(field, f"two entries start at {clock[0]}; keep one")
            entries[start_s] = _number(field, entry["value"])
        if not entries:
            raise InvalidInput(field, "the schedule is empty; give a number or at least one entry")
        starts_s = tuple(sorted(entries))
        return cls(starts_s, tuple(entries[start] for start in starts_s))

    def to_json(self) -> float | list[dict[str, Any]]:
        return self.values[0] if self.starts_s == (0,) else self.entries()

    def entries(self) -> list[dict[str, Any]]:
        return [
            {"start": f"{start // 3600:02}:{start // 60 % 60:02}", "value": value}
            for start, value in zip(self.starts_s, self.values, strict=True)
        ]

    def __repr__(self) -> str:
        rates = ", ".join(f"{entry['value']:g} from {entry['start']}" for entry in self.entries())
        return f"<Schedule: {rates}>"

    def at(self, second_of_day: float) -> float:
        return self.values[bisect_right(self.starts_s, second_of_day) - 1]

    def over(self, seconds_of_day: NDArray[np.float64]) -> NDArray[np.float64]:
        if len(self.values) == 1:
            return np.full(seconds_of_day.shape, self.values[0])
        return np.array(self.values)[np.searchsorted(self.starts_s, seconds_of_day, "right") - 1]

    def daily_mean(self) -> float:
        if len(self.values) == 1:
            return self.values[0]
        lengths_s = [end - start for start, end in pairwise((*self.starts_s, self.starts_s[0] + DAY_S))]
        return sum(length * value for length, value in zip(lengths_s, self.values, strict=True)) / DAY_S


@dataclass(frozen=True)
class Therapy:
    """The body of `PUT /therapy`. Build one with `Therapy.from_json`."""

    timezone: str
    basal_u_per_h: Schedule
    isf_mg_dl_per_u: Schedule
    carb_ratio_g_per_u: Schedule
    max_basal_u_per_h: float
    target_mg_dl: float = DEFAULT_TARGET_MG_DL
    max_iob_u: float | None = None
    pump_step_u_per_h: float = 0.025
    insulin: Insulin = "rapid"
    controller: ControllerName = "adaptive"
    advisory: bool = False
    target_schedule: Schedule | None = None  # takes the place of `target_mg_dl`

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone)
            if self.timezone in MACHINE_ZONES:
                raise ZoneInfoNotFoundError
        except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
            problem = f"{self.timezone!r:.60} is not a known zone; use an IANA name such as Europe/Rome"
            raise InvalidInput("timezone", problem) from None
        _check("basal_u_per_h", self.basal_u_per_h.values, 0.0, limits.MAX_BASAL_U_PER_H)
        _check("isf_mg_dl_per_u", self.isf_mg_dl_per_u.values, *limits.ISF_RANGE_MG_DL_PER_U)
        _check("carb_ratio_g_per_u", self.carb_ratio_g_per_u.values, *limits.CARB_RATIO_RANGE_G_PER_U)
        _check("max_basal_u_per_h", [self.max_basal_u_per_h], 0.0, limits.MAX_BASAL_U_PER_H)
        _check("target_mg_dl", [self.target_mg_dl], *limits.TARGET_RANGE_MG_DL)
        _check("pump_step_u_per_h", [self.pump_step_u_per_h], 0.001, 1.0)
        if self.target_schedule is not None:
            _check("target_schedule", self.target_schedule.values, *limits.TARGET_RANGE_MG_DL)
        if self.max_iob_u is not None:
            _check("max_iob_u", [self.max_iob_u], 0.0, limits.MAX_BOLUS_U)
        highest = max(self.basal_u_per_h.values)
        if highest < 0.001:
            raise InvalidInput("basal_u_per_h", "is zero all day; give the pump's scheduled rates")
        if self.max_basal_u_per_h < highest:
            problem = f"is under the scheduled {highest:g} U/h; raise it or lower the schedule"
            raise InvalidInput("max_basal_u_per_h", problem)
        if self.pump_step_u_per_h > highest:
            problem = (
                f"is over the scheduled {highest:g} U/h, which would round down to zero; give a finer step"
            )
            raise InvalidInput("pump_step_u_per_h", problem)
        if not isinstance(self.advisory, bool):
            raise InvalidInput("advisory", "must be true or false")
        for field, choices in (("insulin", get_args(Insulin)), ("controller", get_args(ControllerName))):
            if getattr(self, field) not in choices:
                raise InvalidInput(field, f"must be one of {', '.join(choices)}")

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Therapy":
        known = {field.name: field for field in fields(cls)}
        for name in data:
            if name not in known:
                raise InvalidInput(name, f"is not a therapy setting; those are {', '.join(known)}")
        for name, field in known.items():
            if field.default is MISSING and data.get(name) is None:
                raise InvalidInput(name, "is required")
        given = {name: value for name, value in data.items() if value is not None}
        schedules = [name for name in (*SCHEDULES, "target_schedule") if name in given]
        return cls(**{**given, **{name: Schedule.from_json(name, data[name]) for name in schedules}})

    def to_json(self) -> dict[str, Any]:
        data = {**vars(self), **{name: getattr(self, name).to_json() for name in SCHEDULES}}
        if targets := data.pop("target_schedule"):
            data["target_schedule"] = targets.entries()
        return data

    def target_at(self, time_s: float) -> float:
        targets = self.target_schedule
        return self.target_mg_dl if targets is None else targets.at(self.second_of_day(time_s))

    @property
    def iob_limit_u(self) -> float:
        return DEFAULT_MAX_IOB_HOURS * self.max_basal_u_per_h if self.max_iob_u is None else self.max_iob_u

    def second_of_day(self, time_s: float) -> float:
        return (time_s + utc_offset_s(self.timezone, time_s)) % DAY_S

    def scheduled_u_per_h(self, time_s: float) -> float:
        rates = self.basal_u_per_h
        return rates.values[0] if len(rates.values) == 1 else rates.at(self.second_of_day(time_s))

    def basal_changes(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """The scheduled rate as (from when, U/h): first at `start_s`, then at each change before `end_s`."""
        changes = [(start_s, self.scheduled_u_per_h(start_s))]
        if len(self.basal_u_per_h.values) > 1:
            for day in range(int(start_s // DAY_S), int(end_s // DAY_S) + 1):
                of_day = _changes_of_day(self.basal_u_per_h, self.timezone, day)
                changes += [change for change in of_day if start_s < change[0] < end_s]
        return changes


@lru_cache(maxsize=8192)
def _changes_of_day(schedule: Schedule, timezone: str, utc_day: int) -> tuple[tuple[float, float], ...]:
    offsets = offsets_of_day(timezone, utc_day)
    ends = [start for start, _ in offsets[1:]] + [(utc_day + 1) * DAY_S]
    changes = []
    for (start, offset), end in zip(offsets, ends, strict=True):
        times = {start} | {start + (clock - offset - start) % DAY_S for clock in schedule.starts_s}
        changes += [(time, schedule.at((time + offset) % DAY_S)) for time in sorted(times) if time < end]
    return tuple(changes)


def _number(field: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InvalidInput(field, f"{value!r:.60} is not a number")
    try:
        return float(value)
    except OverflowError:
        raise InvalidInput(field, "is far too large") from None


def _check(field: str, values: Sequence[float], lowest: float, highest: float) -> None:
    for value in values:
        if not lowest <= _number(field, value) <= highest:
            in_mmol = ("mg_dl" in field or "target" in field) and 0 < value < lowest
            hint = " (in mg/dL: multiply mmol/L by 18)" if in_mmol else ""
            raise InvalidInput(field, f"{value:g} is outside {lowest:g} to {highest:g}{hint}")
