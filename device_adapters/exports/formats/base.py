"""What a delimited format provides."""

from abc import ABC, abstractmethod
from typing import ClassVar

from device_adapters.exports.cells import Header, Unreadable, glucose_mg_dl, number
from device_adapters.exports.found import Found
from device_adapters.exports.stamps import DateOrder


class TableFormat(ABC):
    """Reads the rows under one header. `time` is the column of the rows' times."""

    NAME: ClassVar[str]
    # The order in which the format is published, for a file whose dates do not settle it.
    DATE_ORDER: ClassVar[DateOrder | None] = None
    # False where a section's first line is a title, so that rows may be wider than it.
    HEADER_NAMES_COLUMNS: ClassVar[bool] = True
    time: int
    utc = False  # whether times without an offset are in UTC

    def __init__(self, header: Header, found: Found) -> None:
        self.found = found
        self.locate(header)

    @staticmethod
    @abstractmethod
    def matches(header: Header) -> bool: ...

    @classmethod
    def starts_section(cls, header: Header) -> bool:
        """Whether a row of words further down is a new header, for which `locate` is called again."""
        return False

    @abstractmethod
    def locate(self, header: Header) -> None:
        """Finds the columns."""

    def when(self, cells: list[str]) -> str | None:
        """The text of the row's time, or None for a row that is not meant to be a record."""
        return cells[self.time]

    @abstractmethod
    def row(self, time_s: float, cells: list[str]) -> None: ...

    def finish(self, newest_first: bool) -> None:  # noqa: B027
        """Adds the records that depend on more than one row."""

    def number(self, cell: str) -> float | None:
        """None if blank, or unreadable and accounted for: a bad cell must not hide the bolus beside it."""
        try:
            return number(cell) if cell else None
        except Unreadable as error:
            self.found.skip_unreadable(error)
            return None

    def glucose_mg_dl(self, cell: str, mg_dl_per_unit: float) -> float | None:
        try:
            return glucose_mg_dl(cell, mg_dl_per_unit) if cell else None
        except Unreadable as error:
            self.found.skip_unreadable(error)
            return None

    @property
    def line(self) -> int:
        return self.found.where[1]
