"""What is known about a person, as columns.

Times are epoch seconds. Rows are sorted by time and then by the other columns, so the order in which
records arrived cannot matter. `from_rows` sorts; whoever builds the columns directly keeps that order.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from controller_core import limits
from controller_core.therapy import Therapy

Floats = NDArray[np.float64]
OverrideKind = Literal["exercise", "target", "suspend", "insulin"]
PumpState = Literal["running", "stopped", "blocked", "empty"]


def _shown(time_s: float) -> str:
    """A time for a repr, which must not fail whatever the number."""
    try:
        return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M} UTC"
    except (ValueError, OverflowError, OSError):
        return f"{time_s} s"


@dataclass(frozen=True, eq=False)
class Columns:
    time_s: Floats

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[float]] = ()) -> Self:
        table = np.array([tuple(row) for row in rows], dtype=np.float64).reshape(-1, len(fields(cls)))
        return cls(*np.ascontiguousarray(table[np.lexsort(table.T[::-1])].T))

    def rows(self) -> list[tuple[float, ...]]:
        return list(zip(*(column.tolist() for column in vars(self).values()), strict=True))

    def __repr__(self) -> str:
        span = f", {_shown(self.time_s[0])} to {_shown(self.time_s[-1])}" if len(self) else ""
        return f"<{type(self).__name__}: {len(self):,} rows of {', '.join(vars(self))}{span}>"

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, index: slice | NDArray[np.bool_]) -> Self:
        return type(self)(*[column[index] for column in vars(self).values()])

    def between(self, start_s: float, end_s: float) -> Self:
        """The rows from `start_s` to `end_s`, both included."""
        return self[self._span(start_s, end_s)]

    def _span(self, start_s: float, end_s: float) -> slice:
        return slice(self.time_s.searchsorted(start_s), self.time_s.searchsorted(end_s, "right"))


@dataclass(frozen=True, eq=False, repr=False)
class Readings(Columns):
    """Sensor values as they came, in mg/dL. `controller_core.readings.usable` drops codes and repeats."""

    glucose_mg_dl: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Origins(Columns):
    """The readings whose sender named their sensor or doubted them.

    `source` is any number that stands for the sensor, or 0 if it has no name. `noisy` is 1 or 0.
    """

    glucose_mg_dl: Floats
    source: Floats
    noisy: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Meals(Columns):
    carbs_g: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Boluses(Columns):
    units: Floats


@dataclass(frozen=True, eq=False, repr=False)
class TempBasals(Columns):
    """Rates that replace the schedule for a while: deliveries that ran, or commands that were issued."""

    rate_u_per_h: Floats
    duration_min: Floats


@dataclass(frozen=True)
class Override:
    kind: OverrideKind
    start_s: float
    end_s: float
    target_mg_dl: float | None = None
    insulin_percent: float | None = None  # of an "insulin" override: the need, as a share of the therapy's

    @property
    def aim_mg_dl(self) -> float:
        """The target that it asks for, or 0 if it asks for none."""
        return self.target_mg_dl or (limits.EXERCISE_TARGET_MG_DL if self.kind == "exercise" else 0.0)


@dataclass(frozen=True)
class PumpReport:
    """What a pump said of itself. A `state` of None says that the patient's pump was forgotten.

    `log_complete` says whether all that it did until then has been reported; None if its adapter cannot tell.
    `known` is False for a pump other than the patient's.
    """

    time_s: float
    state: PumpState | None
    serial: str = ""
    reservoir_u: float | None = None
    scheduled_u_per_h: float | None = None
    battery_percent: float | None = None
    log_complete: bool | None = None
    known: bool = True


@dataclass(frozen=True)
class PastTherapy:
    """Settings that were in force until `until_s`; they say which schedule the pump ran back then."""

    until_s: float
    therapy: Therapy


_NO_READINGS, _NO_MEALS, _NO_BOLUSES = Readings.from_rows(), Meals.from_rows(), Boluses.from_rows()
_NO_BASALS, _NO_ORIGINS = TempBasals.from_rows(), Origins.from_rows()


@dataclass(frozen=True, eq=False)
class History:
    """`commands` holds every command issued, confirmed or not. The tuples are oldest first."""

    readings: Readings = _NO_READINGS
    meals: Meals = _NO_MEALS
    boluses: Boluses = _NO_BOLUSES
    deliveries: TempBasals = _NO_BASALS
    commands: TempBasals = _NO_BASALS
    overrides: tuple[Override, ...] = ()
    past_therapies: tuple[PastTherapy, ...] = ()
    model_since_s: float | None = None  # when the model in use was learned or loaded, if that is known
    meter_readings: Readings = _NO_READINGS  # finger sticks
    origins: Origins = _NO_ORIGINS
    pump_reports: tuple[PumpReport, ...] = ()
    low_treatments: Meals = _NO_MEALS  # food that must draw no insulin; it is not among the meals

    def __repr__(self) -> str:
        held = {name: rows for name, rows in vars(self).items() if isinstance(rows, Columns | tuple) and rows}
        counts = ", ".join(f"{len(rows):,} {name}" for name, rows in held.items()) or "no records"
        ends_s = [rows.time_s[end] for rows in held.values() if isinstance(rows, Columns) for end in (0, -1)]
        span = f", {_shown(min(ends_s))} to {_shown(max(ends_s))}" if ends_s else ""
        return f"<History: {counts}{span}>"

    def override_at(self, time_s: float) -> Override | None:
        """The override in force. A suspension comes first, then a target or exercise, then one of insulin.

        Of the last two sorts, a later one ends an earlier one of its own sort.
        """
        if not self.overrides:
            return None
        begun = [override for override in self.overrides if override.start_s <= time_s]
        if suspensions := [one for one in begun if one.kind == "suspend" and time_s < one.end_s]:
            return max(suspensions, key=lambda one: one.end_s)
        for of_insulin in (False, True):
            last = next((one for one in reversed(begun) if (one.kind == "insulin") == of_insulin), None)
            if last and time_s < last.end_s:
                return last
        return None
