"""A backtest's forecasts, and the scores that follow from them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from controller_core.records import Floats
from controller_core.therapy import Therapy
from trials.backtest import clarke

HORIZONS_MIN = (30, 60, 120)


class UnitEffect(NamedTuple):
    """What one more unit does to `adaptive`'s forecast, CHoKI included, across the scored part."""

    peak_drop_mg_dl: float
    lowers_percent: float


@dataclass(frozen=True, eq=False)
class Backtest:
    """Each array has a row for each moment in `time_s`, and a column for each of `HORIZONS_MIN`."""

    start_s: float
    split_s: float
    end_s: float
    time_s: Floats
    actual_mg_dl: Floats
    forecasts_mg_dl: dict[str, Floats]
    band_mg_dl: tuple[Floats, Floats]
    therapy: Therapy
    model: dict[str, Any] | None
    unit_effect: UnitEffect
    notices: tuple[str, ...]

    def rmse_mg_dl(self, model: str) -> Floats:
        return np.sqrt(((self.forecasts_mg_dl[model] - self.actual_mg_dl) ** 2).mean(axis=0))

    def band_coverage_percent(self) -> Floats:
        low, high = self.band_mg_dl
        return 100 * ((low <= self.actual_mg_dl) & (self.actual_mg_dl <= high)).mean(axis=0)

    def clarke_percent(self, model: str) -> Floats:
        """A row for each zone."""
        zones = clarke.zones(self.actual_mg_dl, self.forecasts_mg_dl[model])
        return np.array([100 * (zones == zone).mean(axis=0) for zone in range(len(clarke.ZONES))])

    def to_json(self) -> dict[str, Any]:
        models = self.forecasts_mg_dl
        return {
            "rmse_mg_dl": {model: _by_horizon(self.rmse_mg_dl(model)) for model in models},
            "band_coverage_percent": _by_horizon(self.band_coverage_percent()),
            "clarke_percent": {
                model: dict(zip(clarke.ZONES, map(_by_horizon, self.clarke_percent(model)), strict=True))
                for model in models
            },
            "unit_effect": {name: round(value, 1) for name, value in self.unit_effect._asdict().items()},
            "forecasts": len(self.time_s),
            "learned_from": _iso(self.start_s),
            "scored_from": _iso(self.split_s),
            "scored_to": _iso(self.end_s),
            "therapy": self.therapy.to_json(),
            "model": self.model,
            "notices": list(self.notices),
        }


def _by_horizon(values: Floats) -> dict[str, float]:
    return dict(zip(map(str, HORIZONS_MIN), values.round(2).tolist(), strict=True))


def _iso(time_s: float) -> str:
    return datetime.fromtimestamp(round(time_s), UTC).isoformat().replace("+00:00", "Z")
