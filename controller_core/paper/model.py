"""One person's model: the data set, the constants fitted to it, and the controller's settings."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from controller_core.paper.lookup import Holder
from controller_core.paper.narx import PMOL_MIN_PER_U_H, Episode, Orders, Points, points_of
from controller_core.paper.settings import Settings
from controller_core.paper.terminal import Lqr, lqr, state_space
from controller_core.paper.tightening import control_steps, error_radii_mg_dl
from controller_core.records import Floats


@dataclass(frozen=True, eq=False)
class Part:
    """The predictor from `start_min` after local midnight until the next part starts."""

    start_min: float
    holder: Holder
    slopes: Floats  # of the predictor at the equilibrium, one for each input
    difference_step: float  # ε, with which they were taken
    error_radius_mg_dl: float  # μ
    lacki_constant: float
    rmse_mg_dl: float  # one step ahead, on the validation data
    persistence_rmse_mg_dl: float  # of repeating the last reading, on the same data
    unexplained_points: float = 0.0  # in pairs that no constants within the bounds explain


@dataclass(frozen=True, eq=False)
class PaperModel:
    """`episodes` are the identification experiments; `added` is the person's own history, taken in online."""

    controller: ClassVar[str] = "paper"

    orders: Orders
    reference_pmol_min: float
    parts: tuple[Part, ...]
    episodes: tuple[Episode, ...]
    settings: Settings = Settings()  # noqa: RUF009 (frozen)
    added: tuple[Episode, ...] = ()

    def points(self, part: int) -> Points:
        every = points_of(self.episodes + self.added, self.orders)
        return every.take(part_of(every.minute_of_day, [each.start_min for each in self.parts]) == part)

    def radii_mg_dl(self, part: int) -> Floats:
        chosen, steps = self.parts[part], self.settings.prediction_steps
        return error_radii_mg_dl(chosen.error_radius_mg_dl, chosen.holder, self.orders, steps)

    def regulator(self, part: int) -> Lqr | None:
        a, b = state_space(self.parts[part].slopes, self.orders)
        return lqr(a, b[:, 1], self.settings.glucose_weight, self.settings.basal_weight)

    def to_json(self) -> dict[str, Any]:
        from controller_core.paper.model_file import write

        return write(self)

    def summary(self) -> dict[str, Any]:
        return {
            "controller": self.controller,
            "orders": self.orders._asdict(),
            "reference_u_per_h": self.reference_pmol_min / PMOL_MIN_PER_U_H,
            "added_points": len(points_of(self.added, self.orders).outputs),
            "parts": [self._part_summary(index) for index in range(len(self.parts))],
            "settings": asdict(self.settings),
        }

    def _part_summary(self, index: int) -> dict[str, Any]:
        part = self.parts[index]
        return {
            "start_min": part.start_min,
            "points": len(self.points(index).outputs),
            "lacki_constant": part.lacki_constant,
            "holder_constants": [float(part.holder.constants[group].max()) for group in self.orders.groups],
            "unexplained_points": round(part.unexplained_points),
            "error_radius_mg_dl": part.error_radius_mg_dl,
            "control_steps": control_steps(self.radii_mg_dl(index), self.settings),
            "difference_step": part.difference_step,
            "basal_slope": float(part.slopes[self.orders.groups[2]].sum()),
            "has_regulator": self.regulator(index) is not None,
            "rmse_mg_dl": part.rmse_mg_dl,
            "persistence_rmse_mg_dl": part.persistence_rmse_mg_dl,
        }


def part_of(minute_of_day: Floats | float, starts_min: Sequence[float]) -> Any:
    """The index of the part in force. The last one runs on past midnight."""
    return (np.searchsorted(starts_min, minute_of_day, "right") - 1) % len(starts_min)


def from_json(data: Any) -> PaperModel:
    """The inverse of `PaperModel.to_json`. Raises `InvalidInput`, with the reason, for anything else."""
    from controller_core.paper.model_file import read

    return read(data)
