"""Who takes part, by name: a plant's named people, and any number of drawn ones."""

import re
from collections.abc import Sequence
from typing import get_args

from controller_core.errors import InvalidInput
from device_adapters.virtual.people import patient_names
from trials.plants import _SIMGLUCOSE_PLANTS, PlantName

GROUPS = {"all": "", "adults": "adult#", "adolescents": "adolescent#", "children": "child#"}
MAX_DRAWN = 9999


def select_patients(wanted: str | Sequence[str], plant: str = "fast") -> tuple[str, ...]:
    """Names from groups, names and `drawn:N`, in a list or separated by commas. Each person counts once."""
    if plant not in get_args(PlantName):
        raise InvalidInput("plant", f"must be one of {', '.join(get_args(PlantName))}, not {plant[:60]!r}")
    parts = wanted.split(",") if isinstance(wanted, str) else wanted
    names = [name for part in parts if part.strip() for name in _expand(part.strip().lower(), plant)]
    if not names:
        raise InvalidInput("patients", "names nobody; use all, a group, or a name such as adult#001")
    return tuple(dict.fromkeys(names))


def base_patient(name: str) -> str:
    """The simglucose person that `name` is, or is drawn around. Drawn people take the 30 in turn."""
    number = _drawn_number(name)
    return patient_names()[(number - 1) % len(patient_names())] if number else name


def _expand(part: str, plant: str) -> list[str]:
    adults_only = plant not in _SIMGLUCOSE_PLANTS
    named = [name for name in patient_names() if name.startswith(GROUPS["adults" if adults_only else "all"])]
    if part in GROUPS and (group := [name for name in named if name.startswith(GROUPS[part])]):
        return group
    if part in named or _drawn_number(part):
        return [part]
    count = re.fullmatch(r"drawn:(\d{1,9})", part, re.ASCII)
    if count and 1 <= int(count[1]) <= MAX_DRAWN:
        return [f"drawn#{number:04}" for number in range(1, int(count[1]) + 1)]
    drawn = f"drawn:N (1 to {MAX_DRAWN})"
    if adults_only:
        problem = f"is not known; the {plant} plant has ten adults, so use all, {drawn}, or adult#001 to #010"
    else:
        names = "adolescent#001, adult#001 and child#001 to #010"
        problem = f"is not known; use {', '.join(GROUPS)}, {drawn}, or names from {names}"
    raise InvalidInput("patients", f"{part[:60]!r} {problem}")


def _drawn_number(name: str) -> int:
    match = re.fullmatch(r"drawn#(\d{4})", name, re.ASCII)
    return int(match[1]) if match else 0
