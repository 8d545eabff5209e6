"""simglucose's people and sensors, read from its installed tables without importing it, which is slow."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from controller_core.errors import InvalidInput


def patient_names() -> tuple[str, ...]:
    return tuple(_table("vpatient_params"))


def patient_parameters(name: str) -> Mapping[str, float]:
    """The model's parameters, the first state as `x0_1` to `x0_13`, and the Quest table's `CR` and `CF`."""
    if name not in _table("vpatient_params"):
        problem = f"{name[:60]!r} is not one of simglucose's people: adolescent#, adult# or child#001 to 010"
        raise InvalidInput("patient", problem)
    return _table("vpatient_params")[name] | _table("Quest")[name]


def sensor_parameters(name: str) -> Mapping[str, float]:
    return _table("sensor_params")[name]


@cache
def _table(name: str) -> dict[str, dict[str, float]]:
    package = find_spec("simglucose")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("simglucose is not installed", name="simglucose")
    with (Path(package.origin).parent / "params" / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return {
            row["Name"]: {key.replace(" ", ""): float(value) for key, value in row.items() if key != "Name"}
            for row in csv.DictReader(file)
        }
