"""A person's records as the service would hold them, in columns that a decision sees without a copy."""

from dataclasses import fields
from typing import Generic, TypeVar

import numpy as np

from controller_core.decision import DECISION_WINDOW_S
from controller_core.records import Boluses, Columns, Floats, History, Meals, Override, Readings, TempBasals

Kind = TypeVar("Kind", bound=Columns)
FIRST_CAPACITY = 256


class Log(Generic[Kind]):
    """Rows arrive in time order."""

    def __init__(self, kind: type[Kind]) -> None:
        self._kind = kind
        self._adopt(np.empty((len(fields(kind)), FIRST_CAPACITY)))
        self._times_s: list[float] = []
        self._first = 0
        self._window: Kind | None = None

    def append(self, *row: float) -> None:
        index = len(self._times_s)
        if index == len(self._rows):
            self._adopt(np.hstack((self._rows.T, self._rows.T)).copy())
        self._rows[index] = row
        self._times_s.append(row[0])
        self._window = None

    def since(self, start_s: float, earlier: int = 0) -> Kind:
        """The rows from `start_s` on, which must not move back, and as many `earlier` ones."""
        times_s, end = self._times_s, len(self._times_s)
        while self._first < end and times_s[self._first] < start_s:
            self._first += 1
            self._window = None
        if self._window is None:
            span = slice(max(self._first - earlier, 0), end)
            self._window = self._kind(*[column[span] for column in self._readable])
        return self._window

    def all(self) -> Kind:
        return self._kind(*[column[: len(self._times_s)] for column in self._readable])

    def _adopt(self, table: Floats) -> None:
        self._rows, self._readable = table.T, list(table)
        for column in self._readable:  # a controller must not be able to rewrite the past
            column.flags.writeable = False


class Ledger:
    def __init__(self) -> None:
        self.readings = Log(Readings)
        self.meals = Log(Meals)
        self.low_treatments = Log(Meals)
        self.boluses = Log(Boluses)
        self.deliveries = Log(TempBasals)
        self.commands = Log(TempBasals)
        self.overrides: tuple[Override, ...] = ()

    def for_decision(self, now_s: float) -> History:
        start_s = now_s - DECISION_WINDOW_S
        return History(
            self.readings.since(start_s),
            self.meals.since(start_s),
            self.boluses.since(start_s),
            self.deliveries.since(start_s, earlier=1),
            self.commands.since(start_s),
            self.overrides and self._overrides_since(start_s),
            low_treatments=self.low_treatments.since(start_s),
        )

    def between(self, start_s: float, end_s: float) -> History:
        deliveries = self.deliveries.all()
        return History(
            self.readings.all().between(start_s, end_s),
            self.meals.all().between(start_s, end_s),
            self.boluses.all().between(start_s, end_s),
            deliveries[max(int(deliveries.time_s.searchsorted(start_s)) - 1, 0) :],
            self.commands.all().between(start_s, end_s),
            self._overrides_since(start_s),
            low_treatments=self.low_treatments.all().between(start_s, end_s),
        )

    def _overrides_since(self, start_s: float) -> tuple[Override, ...]:
        return tuple(override for override in self.overrides if override.end_s >= start_s)
