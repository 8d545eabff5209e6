"""What `adaptive` has learned about one person, and its stored form."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from controller_core._packing import Packed, pack
from controller_core.errors import InvalidInput
from controller_core.numerics import jax
from controller_core.predictor import _population, parameters
from controller_core.predictor._trust import SD_RANGE_MG_DL, UsualBias
from controller_core.predictor.forecast import Predictor, predictor_of
from controller_core.predictor.memory import _KERNEL_LIMIT, CAPACITY, COLUMNS, HORIZONS_STEPS, KERNEL, padded
from controller_core.predictor.outlook import REGRESSOR
from controller_core.predictor.parameters import NAMED, Parameters
from controller_core.predictor.timeline import Scale
from controller_core.predictor.trend import no_trend
from controller_core.records import Floats
from controller_core.therapy import Therapy

# Format 1 has no Hölder exponents and no usual bias. A model without exponents is still written in it.
FORMAT = 2
# Until the person's own errors are known: the 10th and 90th percentiles at each horizon, over `band_scale`.
DAY_ONE_BAND: Floats = _population.BAND
_NO_TREND, _NO_MEMORY = no_trend(len(HORIZONS_STEPS)), np.zeros((0, COLUMNS), np.float32)
_predictor_of = jax.jit(predictor_of)


@dataclass(frozen=True, eq=False)
class AdaptiveModel:
    controller: ClassVar[str] = "adaptive"

    values: Floats  # of `Parameters`, then the harmonics of appetite
    trend: Floats
    memory: NDArray[np.float32]  # a row for each point: regressor, then errors
    kernel: Floats
    band: Floats  # (2, horizons)
    days: float = 0.0  # of readings
    learned_under: Scale | None = None
    rmse_mg_dl: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # on days held out
    exponents: Floats | None = None  # of CHoKI's distance; None means all 1
    usual_bias: UsualBias = UsualBias()  # noqa: RUF009 - a tuple

    @cached_property
    def predictor(self) -> Predictor:
        offsets = parameters.offsets_of(self.values)
        exponents = np.ones(len(REGRESSOR)) if self.exponents is None else self.exponents
        predictor: Predictor = _predictor_of(
            offsets, self.trend, padded(self.memory), self.kernel, self.band, exponents
        )
        return predictor

    @cached_property
    def _packed(self) -> Packed:
        return pack(self.predictor)

    def __getstate__(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def _scale_for(self, therapy: Therapy) -> Scale | None:
        """What the gains are multiples of. Day one has no gain of its own to make up for an unlikely ISF."""
        return self.learned_under if self.days else Scale.of(therapy)._believed()

    def without_memory(self) -> "AdaptiveModel":
        """The fitted prior and its trend, without CHoKI."""
        return self._forgetful

    @cached_property
    def _forgetful(self) -> "AdaptiveModel":
        return replace(self, memory=_NO_MEMORY)

    def summary(self) -> dict[str, Any]:
        named = {name: float(f"{value:.4g}") for name, value in self._named().items()}
        summary = {"controller": self.controller, "days": round(self.days, 2), "points": len(self.memory)}
        if scale := self.learned_under:
            summary["unit_effect_mg_dl"] = round(named["insulin_gain"] * scale.isf_mg_dl_per_u, 1)
            summary["carb_ratio_g_per_u"] = round(scale.carb_ratio_g_per_u / named["carb_gain"], 1)
        return {**summary, "parameters": named, "rmse_mg_dl": _scores(self.rmse_mg_dl)}

    def to_json(self) -> dict[str, Any]:
        """The memory is little-endian single precision, row by row, in base 64."""
        return {
            "controller": self.controller,
            "format": 1 if self.exponents is None else FORMAT,
            "parameters": self._named(),
            "appetite": self.values[NAMED:].tolist(),
            "trend": self.trend.tolist(),
            "memory": base64.b64encode(self.memory.astype("<f4").tobytes()).decode(),
            "kernel": self.kernel.tolist(),
            "band": self.band.tolist(),
            "days": self.days,
            "learned_under": self.learned_under and self.learned_under._asdict(),
            "rmse_mg_dl": _scores(self.rmse_mg_dl),
            **({} if self.exponents is None else {"exponents": self.exponents.tolist()}),
            **({} if self.usual_bias == UsualBias() else {"usual_bias": self.usual_bias._asdict()}),
        }

    def _named(self) -> dict[str, float]:
        return dict(zip(Parameters._fields, self.values[:NAMED].tolist(), strict=True))


@cache
def day_one_model() -> AdaptiveModel:
    """The model of someone known by their therapy alone: that of the population."""
    return AdaptiveModel(_population.VALUES, _population.TREND, _NO_MEMORY, KERNEL, DAY_ONE_BAND)


def from_json(data: Mapping[str, Any]) -> AdaptiveModel:
    if data.get("format") not in (1, FORMAT):
        raise InvalidInput("format", f"this release reads adaptive models of formats 1 and {FORMAT} only")

    def read(
        name: str, shape: tuple[int, ...], lowest: Any, highest: Any, parse: Callable = np.array
    ) -> Floats:
        try:
            array = np.array(parse(data[name]), np.float64).reshape(shape)
        except (KeyError, TypeError, ValueError, IndexError, OverflowError, AttributeError):
            raise InvalidInput(name, "is missing or damaged; learn the model again") from None
        if not ((array >= lowest) & (array <= highest)).all():
            raise InvalidInput(name, "holds a number that learning cannot give; learn the model again")
        return array

    def entries(names: tuple[str, ...]) -> Callable:
        return lambda entry: [entry[name] for name in names]

    named = read("parameters", (NAMED,), parameters.LOWEST, parameters.HIGHEST, entries(Parameters._fields))
    appetite = read(
        "appetite", (2 * parameters.HARMONICS,), -parameters.APPETITE_LIMIT, parameters.APPETITE_LIMIT
    )
    lowest, highest = np.full_like(_NO_TREND, -1e9), np.full_like(_NO_TREND, 1e9)
    lowest[:, 1] = 1e-9
    trend = read("trend", _NO_TREND.shape, lowest, highest)
    memory = read("memory", (-1, COLUMNS), -1e9, 1e9, _unpack)
    if len(memory) > CAPACITY:
        raise InvalidInput("memory", f"holds more than {CAPACITY} points; learn the model again")
    kernel = read("kernel", KERNEL.shape, [0] * (len(KERNEL) - 2) + [10, 0], _KERNEL_LIMIT)
    band = read("band", DAY_ONE_BAND.shape, [[-100], [0]], [[0], [100]])
    days = float(read("days", (), 0, 366))
    scale = None
    if data.get("learned_under") is not None:
        scale = Scale(*read("learned_under", (3,), 1e-9, 1e4, entries(Scale._fields)).tolist())
    usual_bias = UsualBias()
    if "usual_bias" in data:
        low, high = np.column_stack(((-1e9, 1e9), SD_RANGE_MG_DL))
        usual_bias = UsualBias(*read("usual_bias", (2,), low, high, entries(UsualBias._fields)).tolist())
    read(
        "rmse_mg_dl",
        (-1,),
        0,
        1e9,
        lambda table: [x for row in _scores(table).values() for x in row.values()],
    )
    return AdaptiveModel(
        np.append(named, appetite),
        trend,
        memory.astype(np.float32),
        kernel,
        band,
        days,
        scale,
        _scores(data["rmse_mg_dl"]),
        None if data["format"] == 1 else read("exponents", (len(REGRESSOR),), 0.01, 1),
        usual_bias,
    )


def _scores(table: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
    return {name: {minutes: float(rmse) for minutes, rmse in row.items()} for name, row in table.items()}


def _unpack(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f4").astype(np.float64)
