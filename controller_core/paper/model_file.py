"""The checks that a model's plain data passes on the way back in."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.paper._model import (
    _PART_RANGES,
    _PER_INPUT_RANGES,
    FORMAT,
    PaperModel,
    Part,
    _checksum,
    write,
)
from controller_core.paper.lookup import MAX_POINTS, Holder
from controller_core.paper.narx import MAX_ORDER, PMOL_MIN_PER_U_H, SIGNALS, Episode, Orders
from controller_core.paper.settings import Settings
from controller_core.records import Floats

__all__ = ["FORMAT", "MAX_PARTS", "read", "write"]

MAX_PARTS = 6
_MAX_EPISODES = 10_000
_MAX_BASAL_PMOL_MIN = limits.MAX_BASAL_U_PER_H * PMOL_MIN_PER_U_H
_SIGNAL_RANGES = ((0.0, limits.MAX_GLUCOSE_MG_DL), (0.0, limits.MAX_CARBS_G), (0.0, _MAX_BASAL_PMOL_MIN))
_KEYS = ("controller", "format", "orders", "settings", "reference_pmol_min", "parts", "episodes", "added")
_REMEDY = "make the model again with `choki identify`"


def read(data: Any) -> PaperModel:
    if not isinstance(data, Mapping) or data.get("controller") != PaperModel.controller:
        raise InvalidInput("controller", f"this is not a model for the paper controller; {_REMEDY}")
    if data.get("format") != FORMAT or isinstance(data["format"], bool):
        problem = f"is {str(data.get('format'))[:20]}, and this version reads {FORMAT}; upgrade, or {_REMEDY}"
        raise InvalidInput("format", problem)
    _object(data, "model", (*_KEYS, "checksum"))
    stated = _object(data["orders"], "orders", Orders._fields)
    if not all(type(order) is int and 0 <= order <= MAX_ORDER for order in stated.values()):
        raise InvalidInput("orders", f"must be whole numbers from 0 to {MAX_ORDER}; {_REMEDY}")
    orders = Orders(**stated)
    model = PaperModel(
        orders,
        _number(data["reference_pmol_min"], "reference_pmol_min", 0.0, _MAX_BASAL_PMOL_MIN),
        tuple(_part(part, where, orders) for where, part in _entries(data, "parts", 1, MAX_PARTS)),
        tuple(_episode(each, where) for where, each in _entries(data, "episodes", 1, _MAX_EPISODES)),
        _settings(data["settings"]),
        tuple(_episode(each, where) for where, each in _entries(data, "added", 0, _MAX_EPISODES)),
    )
    if (np.diff([part.start_min for part in model.parts]) <= 0).any():
        raise InvalidInput("parts", f"must be in order of their start; {_REMEDY}")
    for index in range(len(model.parts)):
        if not 1 <= (count := len(model.points(index).outputs)) <= MAX_POINTS:
            raise InvalidInput(
                "episodes", f"give part {index} {count} points, not 1 to {MAX_POINTS}; {_REMEDY}"
            )
    if data["checksum"] != _checksum(model):
        problem = f"does not match: the model is damaged, or more than its settings was edited; {_REMEDY}"
        raise InvalidInput("checksum", problem)
    return model


def _settings(data: Any) -> Settings:
    names = [field.name for field in fields(Settings)]
    given = _object(data, "settings", names, required=False)
    try:
        return Settings(**given)
    except InvalidInput as error:
        raise InvalidInput(f"settings.{error.field}", error.problem) from None


def _part(data: Any, where: str, orders: Orders) -> Part:
    _object(data, where, (*_PART_RANGES, *_PER_INPUT_RANGES))
    per_input = []
    for name, bounds in _PER_INPUT_RANGES.items():
        given = _object(data[name], f"{where}.{name}", SIGNALS)
        groups = [_numbers(given[signal], f"{where}.{name}.{signal}", *bounds) for signal in SIGNALS]
        if (fitted := tuple(len(group) - 1 for group in groups)) != orders:
            problem = f"are {tuple(orders)}, but {where}.{name} is for orders {fitted}; {_REMEDY}"
            raise InvalidInput("orders", problem)
        per_input.append(np.concatenate(groups))
    figures = {name: _number(data[name], f"{where}.{name}", *bounds) for name, bounds in _PART_RANGES.items()}
    return Part(holder=Holder(per_input[0], per_input[1]), slopes=per_input[2], **figures)


def _episode(data: Any, where: str) -> Episode:
    _object(data, where, ("start_min", *SIGNALS))
    glucose, carbs, basal = (
        _numbers(data[name], f"{where}.{name}", *bounds)
        for name, bounds in zip(SIGNALS, _SIGNAL_RANGES, strict=True)
    )
    if not len(glucose) == len(carbs) == len(basal):
        raise InvalidInput(where, f"its three signals differ in length; {_REMEDY}")
    return Episode(glucose, carbs, basal, _number(data["start_min"], f"{where}.start_min", 0.0, 1440.0))


def _object(data: Any, where: str, keys: Any, required: bool = True) -> Mapping[str, Any]:
    if not isinstance(data, Mapping):
        raise InvalidInput(where, f"must be a JSON object; {_REMEDY}")
    for key in data:
        if key not in keys:
            raise InvalidInput(
                where, f"has the unknown key {str(key)[:40]!r}; the keys are {', '.join(keys)}"
            )
    for key in keys if required else ():
        if key not in data:
            raise InvalidInput(where, f"lacks {key!r}; {_REMEDY}")
    return data


def _entries(data: Mapping[str, Any], key: str, fewest: int, most: int) -> list[tuple[str, Any]]:
    if not (isinstance(data[key], list) and fewest <= len(data[key]) <= most):
        raise InvalidInput(key, f"must be a list of {fewest} to {most} entries; {_REMEDY}")
    return [(f"{key}[{index}]", entry) for index, entry in enumerate(data[key])]


def _number(value: Any, where: str, lowest: float, highest: float) -> float:
    if type(value) not in (int, float) or not lowest <= value <= highest:
        raise InvalidInput(where, f"needs numbers from {lowest:g} to {highest:g}; {_REMEDY}")
    return float(value)


def _numbers(values: Any, where: str, lowest: float, highest: float) -> Floats:
    if not isinstance(values, list) or len(values) > MAX_POINTS:
        raise InvalidInput(where, f"must be a list of at most {MAX_POINTS} numbers; {_REMEDY}")
    return np.array([_number(value, where, lowest, highest) for value in values], dtype=np.float64)
