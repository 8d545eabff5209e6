"""The NARX regressor: its orders, the recordings it is cut from, and how it moves on one step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller_core.records import Floats

PMOL_PER_U = 6000.0
PMOL_MIN_PER_U_H = PMOL_PER_U / 60
SIGNALS = ("glucose_mg_dl", "carbs_g", "basal_pmol_min")
MAX_ORDER = 24


class Orders(NamedTuple):
    """How many past values of each signal the regressor holds beside the present one (n_a, n_b, n_c).

    A query is glucose, then carbohydrate, then basal, each newest first. The state is a query without the
    present carbohydrate and basal.
    """

    glucose: int = 5
    carbs: int = 9
    basal: int = 3

    @property
    def widths(self) -> tuple[int, int, int]:
        return self.glucose + 1, self.carbs + 1, self.basal + 1

    @property
    def groups(self) -> tuple[slice, slice, slice]:
        carbs, basal = self.present_carbs, self.present_basal
        return slice(0, carbs), slice(carbs, basal), slice(basal, sum(self.widths))

    @property
    def present_carbs(self) -> int:
        return self.glucose + 1

    @property
    def present_basal(self) -> int:
        return self.glucose + self.carbs + 2

    @property
    def state(self) -> list[int]:
        """Where the state's entries stand in a query."""
        return [i for i in range(sum(self.widths)) if i not in (self.present_carbs, self.present_basal)]

    def spread(self, per_signal: Sequence[float] | Floats) -> Floats:
        """One value for each signal, repeated to the length of a query."""
        return np.repeat(np.asarray(per_signal, dtype=np.float64), self.widths)


@dataclass(frozen=True, eq=False)
class Episode:
    """An unbroken recording at 5 minutes. Carbohydrate and basal are for the step after the reading."""

    glucose_mg_dl: Floats
    carbs_g: Floats
    basal_pmol_min: Floats
    start_min: float = 0.0  # local minutes after midnight

    def __len__(self) -> int:
        return len(self.glucose_mg_dl)

    @property
    def signals(self) -> tuple[Floats, Floats, Floats]:
        return self.glucose_mg_dl, self.carbs_g, self.basal_pmol_min


class Points(NamedTuple):
    """The data set D: queries (inputs, points), the glucose that followed each, and its time of day."""

    inputs: Floats
    outputs: Floats
    minute_of_day: Floats

    def take(self, chosen: np.ndarray) -> "Points":
        return Points(self.inputs[:, chosen], self.outputs[chosen], self.minute_of_day[chosen])


def points_of(episodes: Sequence[Episode], orders: Orders) -> Points:
    """Every instant with a whole regressor before it and a reading after it."""
    memory = max(orders)
    inputs, outputs, minutes = [np.empty((0, sum(orders.widths)))], [np.empty(0)], [np.empty(0)]
    for episode in episodes:
        if len(episode) > memory + 1:
            lagged = [sliding_window_view(signal[:-1], memory + 1)[:, ::-1] for signal in episode.signals]
            inputs.append(np.hstack([rows[:, :n] for rows, n in zip(lagged, orders.widths, strict=True)]))
            outputs.append(episode.glucose_mg_dl[memory + 1 :])
            minutes.append((episode.start_min + 5.0 * np.arange(memory, len(episode) - 1)) % 1440)
    return Points(np.ascontiguousarray(np.vstack(inputs).T), np.concatenate(outputs), np.concatenate(minutes))
