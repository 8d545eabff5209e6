"""One person's model: the data set, the constants fitted to it, and the controller's settings."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from controller_core import limits
from controller_core.paper.lookup import MAX_POINTS, Holder
from controller_core.paper.narx import PMOL_MIN_PER_U_H, SIGNALS, Episode, Orders, Points, points_of
from controller_core.paper.settings import Settings
from controller_core.paper.terminal import Lqr, lqr, state_space
from controller_core.paper.tightening import control_steps, error_radii_mg_dl
from controller_core.records import Floats

FORMAT = 1
# The numbers that a file holds for each part, with the bounds that they are read back within.
_PER_INPUT_RANGES = {"holder_constants": (1e-6, 1e4), "holder_exponents": (1e-3, 1.0), "slopes": (-1e6, 1e6)}
_PART_RANGES = {
    "start_min": (0.0, 1439.0),
    "difference_step": (1e-6, 1e3),
    "error_radius_mg_dl": (0.0, limits.MAX_GLUCOSE_MG_DL),
    "unexplained_points": (0.0, MAX_POINTS),
    "lacki_constant": (0.0, 1e9),
    "rmse_mg_dl": (0.0, limits.MAX_GLUCOSE_MG_DL),
    "persistence_rmse_mg_dl": (0.0, limits.MAX_GLUCOSE_MG_DL),
}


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

    def __repr__(self) -> str:
        return f"<PaperModel: {self.orders}, parts={len(self.parts)}, episodes={len(self.episodes)}>"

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


def write(model: PaperModel) -> dict[str, Any]:
    def by_signal(values: Floats) -> dict[str, list[float]]:
        return {
            name: values[group].tolist() for name, group in zip(SIGNALS, model.orders.groups, strict=True)
        }

    def part(each: Part) -> dict[str, Any]:
        per_input = zip(_PER_INPUT_RANGES, (*each.holder, each.slopes), strict=True)
        return {name: float(getattr(each, name)) for name in _PART_RANGES} | {
            k: by_signal(v) for k, v in per_input
        }

    def episode(each: Episode) -> dict[str, Any]:
        return {"start_min": each.start_min} | {name: getattr(each, name).tolist() for name in SIGNALS}

    return {
        "controller": model.controller,
        "format": FORMAT,
        "checksum": _checksum(model),
        "orders": model.orders._asdict(),
        "settings": asdict(model.settings),
        "reference_pmol_min": model.reference_pmol_min,
        "parts": [part(each) for each in model.parts],
        "episodes": [episode(each) for each in model.episodes],
        "added": [episode(each) for each in model.added],
    }


def _checksum(model: PaperModel) -> str:
    """Of all but the settings, which a user may edit. It covers values, so their spelling is free."""
    pieces: list[Any] = [model.orders, [model.reference_pmol_min, len(model.episodes)]]
    for part in model.parts:
        pieces += [*part.holder, part.slopes, [getattr(part, name) for name in _PART_RANGES]]
    for episode in model.episodes + model.added:
        pieces += [[episode.start_min, len(episode)], *episode.signals]
    numbers = np.concatenate(pieces) + 0.0  # a database may drop the sign of a zero
    return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()
