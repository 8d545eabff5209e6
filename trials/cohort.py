"""Who takes part, by name: simglucose's 30, and any number of people drawn around them."""

import re
from collections.abc import Sequence

from controller_core.errors import InvalidInput
from device_adapters.virtual.people import patient_names

GROUPS = {"all": "", "adults": "adult#", "adolescents": "adolescent#", "children": "child#"}
MAX_DRAWN = 9999


def select_patients(wanted: str | Sequence[str]) -> tuple[str, ...]:
    """Names from groups, names and `drawn:N`, in a list or separated by commas. Each person counts once."""
    parts = wanted.split(",") if isinstance(wanted, str) else wanted
    names = [name for part in parts if part.strip() for name in _expand(part.strip().lower())]
    if not names:
        raise InvalidInput("patients", "names nobody; use all, a group, or a name such as adult#001")
    return tuple(dict.fromkeys(names))


def base_patient(name: str) -> str:
    """The simglucose person that `name` is, or is drawn around. Drawn people take the 30 in turn."""
    number = _drawn_number(name)
    return patient_names()[(number - 1) % len(patient_names())] if number else name


def _expand(part: str) -> list[str]:
    if part in GROUPS:
        return [name for name in patient_names() if name.startswith(GROUPS[part])]
    if part in patient_names() or _drawn_number(part):
        return [part]
    count = re.fullmatch(r"drawn:(\d{1,9})", part, re.ASCII)
    if count and 1 <= int(count[1]) <= MAX_DRAWN:
        return [f"drawn#{number:04}" for number in range(1, int(count[1]) + 1)]
    problem = (
        f"{part[:60]!r} is not known; use {', '.join(GROUPS)}, drawn:N (1 to {MAX_DRAWN}), "
        "or names from adolescent#001, adult#001 and child#001 to #010"
    )
    raise InvalidInput("patients", problem)


def _drawn_number(name: str) -> int:
    match = re.fullmatch(r"drawn#(\d{4})", name, re.ASCII)
    return int(match[1]) if match else 0
