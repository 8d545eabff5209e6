"""Delimited files. The header tells format and delimiter; times are read first, then records."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice, repeat

import numpy as np

from controller_core.errors import InvalidInput
from device_adapters.exports import daylight
from device_adapters.exports._choices import Choices
from device_adapters.exports._clocks import shape
from device_adapters.exports.cells import Header, Unreadable, is_blank
from device_adapters.exports.formats import TABLE_FORMATS, Plain, _words
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.found import MAX_RECORDS, Found
from device_adapters.exports.sources import Source
from device_adapters.exports.stamps import YEARS, DateOrder, Stamps
from device_adapters.exports.text import encodings, open_text

DELIMITERS = ",;\t|"
MAX_LINES_BEFORE_HEADER = 50
MAX_LINE_CHARACTERS = 100_000
_SAMPLE_ROWS = 30
# A line without a number or a time may be a header, which takes a while to tell.
_DATA = re.compile(r"^\W*\d|\d:\d\d")
_MAX_LINES_OF_WORDS = 10_000
# What Nightscout's /api/v1/entries.csv holds, with no header.
_NIGHTSCOUT_ENTRIES = ["dateString", "date", "sgv", "direction", "device"]
_ENTRY = re.compile(r"[^,]*T[^,]*,(1\d{12}\b|.*,(Flat|\w+Up|\w+Down)\b)")


@dataclass(frozen=True)
class Table:
    """`left_out` has a byte for each row, which is 1 if the row is another person's."""

    source: Source
    encoding: str
    delimiter: str
    header_line: int
    names: list[str]
    format: type[TableFormat]
    choices: Choices = field(default_factory=Choices)
    sample: tuple[list[str], ...] = ()
    above: str = ""
    left_out: bytes = b""

    def header(self) -> Header:
        return Header(self.names, self.choices, self.sample, self.above)

    def rows(
        self, on_section: Callable[[Header], None] | None = None
    ) -> Iterator[tuple[int, list[str], str]]:
        """(line, cells, what the row fails to be, or ""). Rows are padded, and end in a blank cell.

        With `on_section`, the header of each later section goes there, and is not a row.
        """
        names, width, previous_width, line = self.names, len(self.names), len(self.names), ""
        left_out, no_headers = chain(self.left_out, repeat(0)), set()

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
                    if not any(cells) or cells == names:
                        continue
                    only_words = not any(map(_DATA.search, cells))
                    if on_section and only_words and (words := hash(tuple(cells))) not in no_headers:
                        header = self.header() if cells == self.names else Header(cells, self.choices)
                        if self.format.starts_section(header):
                            names, width, previous_width = cells, len(cells), len(cells)
                            self.choices.headers |= dict.fromkeys(names)
                            on_section(header)
                            continue
                        no_headers.add(words)
                        if len(no_headers) > _MAX_LINES_OF_WORDS:
                            raise csv.Error(f"over {_MAX_LINES_OF_WORDS:,} lines have no time or number")
                    wide = self.format.HEADER_NAMES_COLUMNS and "".join(cells[width:]).strip()
                    fault = "a row as wide as the header" if wide else ""
                    if len(cells) < min(previous_width, width) and line[-1] not in "\r\n":
                        fault = "a whole row"
                    previous_width = len(cells)
                    if not next(left_out):
                        yield number, cells + [""] * max(width + 1 - len(cells), 1), fault
            except csv.Error as error:
                raise InvalidInput(self.source.name, f"cannot be read past line {number}: {error}") from None


def find_table(source: Source, head: bytes, choices: Choices | None = None) -> Table | None:
    for encoding in encodings(head):
        tables = list(_candidates(source, head, encoding, choices or Choices()))
        for table in tables:
            header = table.header()
            if format := next((format for format in TABLE_FORMATS[:-1] if format.matches(header)), None):
                return replace(table, format=format)
        if plain := [table for table in tables if len(table.names) > 1 and Plain.matches(table.header())]:
            first = min(
                (t.header_line for t in plain if _heads_records(t)), default=MAX_LINES_BEFORE_HEADER + 3
            )
            return max((table for table in plain if table.header_line <= first), key=_likelihood)
    return None


def _likeliest_header(source: Source, head: bytes) -> Header | None:
    """Of a file that no format fits, if it is a table at all."""
    tables = _candidates(source, head, next(encodings(head)), Choices())
    whole = [t for t in tables if t.sample and len(t.sample[0]) >= len(t.names) > 1]
    return max(whole, key=_likelihood).header() if whole else None


def _heads_records(table: Table) -> bool:
    """Then a later header starts a section, and must not be taken for the first."""
    at, row = Plain.columns(table.header()) | table.header().chosen, next(iter(table.sample), [])
    return 0 <= at["time"] < len(row) and bool(shape(row[at["time"]])) and len(row) >= len(table.names) - 1


def _likelihood(table: Table) -> tuple[bool, int, bool, int]:
    """A title or a row of units may name a column or two. The header names more, and has records under it."""
    header = table.header()
    known = sum(column >= 0 for column in Plain.columns(header).values()) + len(header.chosen)
    records = [any(map(shape, row)) for row in table.sample[:3]]
    return any(records), known + (header.matching(_words.TIME) >= 0), any(records[:1]), -table.header_line


def _candidates(source: Source, head: bytes, encoding: str, choices: Choices) -> Iterator[Table]:
    """The file under each line that may be its header, by each delimiter that the line has."""
    text = head.decode(encoding, "replace").replace("\x00", "").replace("\ufeff", "")
    lines = list(islice(io.StringIO(text, newline=""), MAX_LINES_BEFORE_HEADER + _SAMPLE_ROWS))
    usual = max(DELIMITERS, key=text.count)
    for above, line in enumerate(lines[:MAX_LINES_BEFORE_HEADER]):
        for delimiter in sorted(set(DELIMITERS) & set(line), key=line.count, reverse=True) or [usual]:
            # A name in quotes may run on into the next line.
            reader = csv.reader(lines[above : above + 3], delimiter=delimiter, skipinitialspace=True)
            names, start = next(reader), above + reader.line_num
            below = csv.reader(lines[start:][:_SAMPLE_ROWS], delimiter=delimiter, skipinitialspace=True)
            sample, title = tuple(filter(any, below)), "".join(lines[:above])
            if any(shape(name) in ("instant", "date") for name in names):
                widths = (sum(map(bool, earlier.strip().split(delimiter))) for earlier in lines[:above])
                if max(widths, default=0) >= sum(map(bool, names)):
                    continue
                sample, start = (names, *sample), above  # it has no header
                names = [str(number) for number in range(1, len(names) + 1)]
                if len(names) > 2 and any(_ENTRY.match(",".join(row)) for row in sample):
                    names[:5] = _NIGHTSCOUT_ENTRIES
            if any(names):
                yield Table(source, encoding, delimiter, start, names, Plain, choices, sample, title)


@dataclass(frozen=True)
class Times:
    """`local` says whether the file has times without an offset; `order` is that of its dates."""

    placed: daylight.Placed
    local: bool
    order: DateOrder | None


def read_times(table: Table, timezone: str, order_if_unclear: DateOrder | None) -> Times:
    reader = table.format(table.header(), Found(table.source.name))
    stamps = Stamps(table.source.name)
    for _, cells, _ in table.rows(reader.locate):
        stamps.add(reader.when(cells) or "", reader.utc)
    wall_s, offset_s = stamps.wall_s(order_if_unclear), stamps.offset_s
    local = np.isfinite(wall_s) & np.isnan(offset_s)
    placed = daylight.Placed(wall_s - offset_s, *np.zeros((2, len(wall_s)), dtype=bool))
    for whole, part in zip(placed, daylight.place(wall_s[local], timezone), strict=True):
        whole[local] = part
    return Times(placed, bool(local.any()), stamps.order)


def read_table(table: Table, times: Times, found: Found) -> int:
    """Adds the table's records to `found`, and returns how many rows it has."""
    found.account.format = table.format.NAME
    reader = table.format(table.header(), found)
    all_s, nonexistent, displaced = times.placed
    for (line, cells, fault), time_s, lost in zip(
        table.rows(reader.locate), all_s.tolist(), displaced.tolist(), strict=False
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
