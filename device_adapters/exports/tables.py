"""Delimited files. The header tells format and delimiter; times are read first, then records."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from controller_core.errors import InvalidInput
from device_adapters.exports import daylight
from device_adapters.exports.cells import Header, Unreadable, is_blank
from device_adapters.exports.formats import TABLE_FORMATS
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.found import MAX_RECORDS, Found
from device_adapters.exports.sources import Source
from device_adapters.exports.stamps import YEARS, DateOrder, Stamps
from device_adapters.exports.text import encodings, open_text

DELIMITERS = ",;\t|"
MAX_LINES_BEFORE_HEADER = 50
MAX_LINE_CHARACTERS = 100_000


@dataclass(frozen=True)
class Table:
    source: Source
    encoding: str
    delimiter: str
    header_line: int
    names: list[str]
    format: type[TableFormat]

    def rows(self) -> Iterator[tuple[int, list[str], str]]:
        """(line, cells, what the row fails to be, or ""). Rows are padded, and end in a blank cell."""
        width, previous_width, line = len(self.names), len(self.names), ""

        def lines() -> Iterator[str]:
            nonlocal line
            while line := file.readline(MAX_LINE_CHARACTERS):
                if len(line) == MAX_LINE_CHARACTERS:
                    raise csv.Error(f"it has over {MAX_LINE_CHARACTERS:,} characters")
                yield line.replace("\x00", "")

        with open_text(self.source, self.encoding) as file:
            for _ in range(self.header_line):
                file.readline()
            reader = csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True)
            number = self.header_line
            try:
                for cells in reader:
                    first, number = number + 1, self.header_line + reader.line_num
                    if number > 2 * MAX_RECORDS:
                        raise csv.Error(f"the limit is {2 * MAX_RECORDS:,} lines")
                    if not line:  # the reader ran off the end of the file within one cell
                        raise csv.Error(f"a quotation mark on line {first} is never closed")
                    if any(cells) and cells != self.names:
                        fault = "a row as wide as the header" if "".join(cells[width:]).strip() else ""
                        if len(cells) < min(previous_width, width) and line[-1] not in "\r\n":
                            fault = "a whole row"
                        previous_width = len(cells)
                        yield number, cells + [""] * max(width + 1 - len(cells), 1), fault
            except csv.Error as error:
                raise InvalidInput(self.source.name, f"cannot be read past line {number}: {error}") from None


def find_table(source: Source, head: bytes) -> Table | None:
    for encoding in encodings(head):
        text = head.decode(encoding, "replace").replace("\x00", "").replace("\ufeff", "")
        lines = list(islice(io.StringIO(text, newline=""), MAX_LINES_BEFORE_HEADER))
        for above, line in enumerate(lines):
            for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
                # A name in quotes may run on into the next line.
                reader = csv.reader(lines[above : above + 3], delimiter=delimiter, skipinitialspace=True)
                header = Header(names := next(reader))
                for format in TABLE_FORMATS:
                    if len(names) > 1 and format.matches(header):
                        return Table(source, encoding, delimiter, above + reader.line_num, names, format)
    return None


@dataclass(frozen=True)
class Times:
    """`local` says whether the file has times without an offset; `order` is that of its dates."""

    placed: daylight.Placed
    local: bool
    order: DateOrder | None


def read_times(table: Table, timezone: str, order_if_unclear: DateOrder | None) -> Times:
    reader = table.format(Header(table.names), Found(table.source.name))
    stamps = Stamps(table.source.name)
    for _, cells, _ in table.rows():
        stamps.add(reader.when(cells) or "")
    wall_s, offset_s = stamps.wall_s(order_if_unclear), stamps.offset_s
    local = np.isfinite(wall_s) & np.isnan(offset_s)
    placed = daylight.Placed(wall_s - offset_s, *np.zeros((2, len(wall_s)), dtype=bool))
    for whole, part in zip(placed, daylight.place(wall_s[local], timezone), strict=True):
        whole[local] = part
    return Times(placed, bool(local.any()), stamps.order)


def read_table(table: Table, times: Times, found: Found) -> int:
    """Adds the table's records to `found`, and returns how many rows it has."""
    found.account.format = table.format.NAME
    reader = table.format(Header(table.names), found)
    all_s, nonexistent, displaced = times.placed
    for (line, cells, fault), time_s, lost in zip(
        table.rows(), all_s.tolist(), displaced.tolist(), strict=False
    ):
        found.where = ("line", line)
        found.refuse_readings = (
            "the clocks skipped this hour, and the next has its own readings" if lost else None
        )
        try:
            when = reader.when(cells)
            if when is None or (math.isnan(time_s) and _is_remark(cells)):
                continue
            if fault:
                raise Unreadable(fault, table.delimiter.join(cells).rstrip(table.delimiter))
            if math.isnan(time_s):
                raise Unreadable(f"a date and time from {YEARS[0]} to {YEARS[-1]}", when)
            reader.row(round(time_s, 6), cells)
        except Unreadable as error:
            found.skip_unreadable(error)
    reader.finish(daylight.newest_first(all_s))
    if nonexistent.any():
        found.notice(f"{nonexistent.sum()} rows lie in an hour that the clocks skipped; is --timezone right?")
    return len(all_s)


def _is_remark(cells: list[str]) -> bool:
    """A comment, or a line of words under the table."""
    filled = [cell for cell in cells if not is_blank(cell)]
    return not filled or filled[0].startswith("#") or (len(filled) == 1 and not filled[0][0].isdigit())
