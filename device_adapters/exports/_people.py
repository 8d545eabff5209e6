"""Tables that hold several people. Their rows are never mixed."""

import re
import shlex
from array import array
from dataclasses import replace

import numpy as np

from controller_core.errors import InvalidInput
from device_adapters.exports._choices import listed
from device_adapters.exports._clocks import shape
from device_adapters.exports.cells import Header, bare, is_blank
from device_adapters.exports.formats import Plain
from device_adapters.exports.tables import Table

_PERSON = (
    r"(u?subj(ect)?|patient(in)?|participant|person|user|proband|paciente)(id|no|nr|num(ber)?|code|name)?"
    r"|(pt|p|pat|deident|hash)(id|num)|id(patient|subject|paciente)"
)
_TIMED = re.compile(r"\d:\d\d|\d\.\d\d\.\d|\d{5}")


def one_person(table: Table) -> Table:
    """The table with only the chosen person's rows. Several people with none chosen are refused."""
    choices, header = table.choices, table.header()
    column, certain = _column(header, anywhere=table.format is Plain)
    if column < 0:
        return table
    name = header.names[column]

    def follow(section: Header) -> None:
        nonlocal column
        column = section.named(name)

    # An id that is given once holds for the rows under it. Some packages note dates beneath it.
    numbers: dict[str, int] = {}
    owners, owner, previous = array("i"), -1, ""
    for _, cells, _ in table.rows(follow):
        cell = cells[column]
        new = cell != previous and not is_blank(cell) and not (":" in cell and shape(cell))
        if new and _TIMED.search(" ".join(cells[:column] + cells[column + 1 :])):
            owner, previous = numbers.setdefault(bare(cell).removesuffix(".0"), len(numbers)), cell
        owners.append(owner if column >= 0 else -1)
    repeated = len(numbers) < len(owners) and len(numbers) <= max(len(owners) / 3, 5)
    if not (certain or repeated or choices.person in numbers):
        return table  # each record has an id of its own
    choices.people |= dict.fromkeys(numbers)
    if choices.person is not None:
        others = ~np.isin(owners, (-1, numbers.get(choices.person, -1)))
        return replace(table, left_out=others.tobytes())
    if len(choices.people) > 1:
        problem = f"the column {name[:40]!r} names several people ({listed(choices.people)})"
        remedy = f"choose one, such as --person {shlex.quote(next(iter(choices.people))[:80])}"
        raise InvalidInput(table.source.name, f"{problem}; {remedy}, or add --column person= if it does not")
    return table


def _column(header: Header, anywhere: bool) -> tuple[int, bool]:
    """And whether it is certain. A column named "id" may as well number the rows, or name a sensor."""
    if (column := header.chosen.get("person", header.matching(_PERSON))) >= 0 or "person" in header.chosen:
        return column, True
    column = -1 if header.has("format") else header.named("id")
    return column if anywhere or column <= 1 else -1, False
