"""A reading's sensor and its sender's doubt, which are kept in the record's `detail`."""

from collections.abc import Iterable, Sequence
from hashlib import blake2b
from typing import Any

MAX_SOURCE_LENGTH = 150
_NOISY, _CLEAN = "noisy:", "clean:"


def detail_of(source: str | None, noisy: bool) -> str | None:
    return f"{_NOISY if noisy else _CLEAN}{source or ''}" if source or noisy else None


def origin_of(detail: str | None) -> tuple[str | None, bool]:
    return ((detail or "")[len(_NOISY) :] or None), (detail or "").startswith(_NOISY)


def origin_rows(readings: Iterable[Sequence[Any]]) -> list[tuple[float, ...]]:
    """Rows of `Origins`, from each reading's time, glucose and detail."""
    numbers: dict[str, tuple[float, float]] = {}
    rows: list[tuple[float, ...]] = []
    for time_s, glucose_mg_dl, detail in readings:
        if detail not in numbers:
            source, noisy = origin_of(detail)
            number = 1 + int.from_bytes(blake2b(source.encode(), digest_size=6).digest()) if source else 0
            numbers[detail] = float(number), float(noisy)
        rows.append((time_s, glucose_mg_dl, *numbers[detail]))
    return rows
