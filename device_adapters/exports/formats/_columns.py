"""Attributes that name a reader's columns. A subclass that sets one changes what is read."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol


class _Reader(Protocol):
    @property
    def at(self) -> dict[str, int]: ...


class Column:
    """The column of one meaning, or -1."""

    def __init__(self, meaning: str) -> None:
        self._meaning = meaning

    def __get__(self, reader: _Reader | None, owner: type | None = None) -> int:
        return -1 if reader is None else reader.at[self._meaning]

    def __set__(self, reader: _Reader, column: int) -> None:
        reader.at[self._meaning] = column


class Columns:
    """The columns of several meanings, as a list or a tuple."""

    def __init__(self, kind: Callable[[Iterable[int]], Sequence[int]], *meanings: str) -> None:
        self._kind, self._meanings = kind, meanings

    def __get__(self, reader: _Reader | None, owner: type | None = None) -> Sequence[int]:
        return self._kind(-1 if reader is None else reader.at[meaning] for meaning in self._meanings)

    def __set__(self, reader: _Reader, columns: Sequence[int]) -> None:
        reader.at.update(zip(self._meanings, columns, strict=True))
