"""What `adaptive` has learned about one person, and its stored form."""

import base64
import binascii
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from controller_core.errors import InvalidInput
from controller_core.numerics import jax
from controller_core.predictor import memory
from controller_core.predictor.forecast import Predictor, predictor_of
from controller_core.predictor.outlook import REGRESSOR
from controller_core.predictor.parameters import HARMONICS, Parameters, offsets_of, values_of
from controller_core.predictor.timeline import Scale
from controller_core.records import Floats

FORMAT = 1
_HORIZONS = len(memory.HORIZONS_STEPS)
# Until the person's own errors are known: the 10th and 90th percentiles at each horizon, over `band_scale`.
DAY_ONE_BAND: Floats = np.outer([-1.0, 1.15], [0.08, 0.13, 0.21, 0.25, 0.28, 0.3, 0.31, 0.32])
_predictor_of = jax.jit(predictor_of)


@dataclass(frozen=True, eq=False)
class AdaptiveModel:
    controller: ClassVar[str] = "adaptive"

    values: Floats  # of `Parameters`, then the harmonics of appetite
    inputs: Floats  # (points, regressor), rounded to single precision
    errors_mg_dl: Floats  # (points, horizons), the same
    band: Floats  # (2, horizons)
    days: float = 0.0  # of readings
    learned_under: Scale | None = None
    rmse_mg_dl: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # on days held out

    @cached_property
    def predictor(self) -> Predictor:
        table = memory.padded(self.inputs, self.errors_mg_dl)
        predictor: Predictor = _predictor_of(offsets_of(self.values), *table, self.band)
        return predictor

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__annotations__ if name != "controller"}

    def without_memory(self) -> "AdaptiveModel":
        """The fitted prior alone."""
        return replace(self, inputs=self.inputs[:0], errors_mg_dl=self.errors_mg_dl[:0])

    def summary(self) -> dict[str, Any]:
        named = {
            name: float(f"{value:.4g}") for name, value in zip(Parameters._fields, self.values, strict=False)
        }
        summary = {"controller": self.controller, "days": round(self.days, 2), "points": len(self.inputs)}
        if self.learned_under:
            unit_effect = named["insulin_gain"] * self.learned_under.isf_mg_dl_per_u
            carb_ratio = self.learned_under.carb_ratio_g_per_u / named["carb_gain"]
            summary |= {
                "unit_effect_mg_dl": round(unit_effect, 1),
                "carb_ratio_g_per_u": round(carb_ratio, 1),
            }
        return {
            **summary,
            "parameters": named,
            "rmse_mg_dl": {k: dict(v) for k, v in self.rmse_mg_dl.items()},
        }

    def to_json(self) -> dict[str, Any]:
        named = len(Parameters._fields)
        return {
            "controller": self.controller,
            "format": FORMAT,
            "parameters": dict(zip(Parameters._fields, self.values[:named].tolist(), strict=True)),
            "appetite": self.values[named:].tolist(),
            "inputs": _pack(self.inputs),
            "errors_mg_dl": _pack(self.errors_mg_dl),
            "band": self.band.tolist(),
            "days": self.days,
            "learned_under": self.learned_under and self.learned_under._asdict(),
            "rmse_mg_dl": {name: dict(scores) for name, scores in self.rmse_mg_dl.items()},
        }


@cache
def day_one_model() -> AdaptiveModel:
    """The model of someone known by their therapy alone."""
    return AdaptiveModel(
        values_of(0.0), np.zeros((0, len(REGRESSOR))), np.zeros((0, _HORIZONS)), DAY_ONE_BAND
    )


def from_json(data: Mapping[str, Any]) -> AdaptiveModel:
    if data.get("format") != FORMAT:
        raise InvalidInput("format", f"this release reads adaptive models of format {FORMAT}; upgrade it")

    def read(
        name: str, shape: tuple[int, ...], lowest: float, highest: float, keys: tuple[str, ...] = ()
    ) -> Floats:
        try:
            entry = [data[name][key] for key in keys] if keys else data[name]
            array = (
                _unpack(entry, shape[1]) if shape[:1] == (-1,) else np.array(entry, np.float64).reshape(shape)
            )
        except (KeyError, TypeError, ValueError, IndexError, OverflowError, binascii.Error):
            raise InvalidInput(name, "is missing or damaged; learn the model again") from None
        if not ((array >= lowest) & (array <= highest)).all():
            raise InvalidInput(
                name, f"holds a number outside {lowest:g} to {highest:g}; learn the model again"
            )
        return array

    named = read("parameters", (len(Parameters._fields),), 1e-9, 1e4, Parameters._fields)
    values = np.concatenate((named, read("appetite", (2 * HARMONICS,), -10, 10)))
    if not np.allclose(values_of(offsets_of(values)), values):
        raise InvalidInput("parameters", "are outside what learning can give; learn the model again")
    inputs = read("inputs", (-1, len(REGRESSOR)), -1e9, 1e9)
    errors = read("errors_mg_dl", (-1, _HORIZONS), -1e9, 1e9)
    if len(inputs) != len(errors) or len(inputs) > memory.CAPACITY:
        raise InvalidInput("inputs", f"must match errors_mg_dl, with at most {memory.CAPACITY} points")
    band, days = read("band", (2, _HORIZONS), -20, 20), float(read("days", (), 0, 366))
    known = data.get("learned_under") is not None
    scale = Scale(*read("learned_under", (3,), 1e-9, 1e4, Scale._fields).tolist()) if known else None
    return AdaptiveModel(values, inputs, errors, band, days, scale, _scores(data.get("rmse_mg_dl")))


def _scores(data: Any) -> dict[str, dict[str, float]]:
    try:
        scores = {str(name): {str(k): float(v) for k, v in row.items()} for name, row in data.items()}
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise InvalidInput("rmse_mg_dl", "is missing or damaged; learn the model again") from None
    if not all(np.isfinite(value) for row in scores.values() for value in row.values()):
        raise InvalidInput("rmse_mg_dl", "holds something that is not a number; learn the model again")
    return scores


def _pack(table: Floats) -> str:
    """Little-endian single precision, row by row, in base 64."""
    return base64.b64encode(table.astype("<f4").tobytes()).decode()


def _unpack(text: str, columns: int) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f4").astype(np.float64).reshape(-1, columns)
