"""What the user said about the files: which column means what, and whose rows to read."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from controller_core.errors import InvalidInput

MEANINGS = ("time", "date", "glucose", "carbs", "bolus", "basal", "person")
_MOST_LISTED = 20


@dataclass
class Choices:
    """`columns` holds (meaning, header), where an empty header says that no column has that meaning.

    `headers` and `people` gather what the files hold, to tell whether the choices fit them.
    """

    columns: tuple[tuple[str, str], ...] = ()
    person: str | None = None
    headers: dict[str, None] = field(default_factory=dict)
    people: dict[str, None] = field(default_factory=dict)

    @classmethod
    def of(cls, columns: Mapping[str, str] | Iterable[str], person: str | None) -> Self:
        texts = map("=".join, columns.items()) if isinstance(columns, Mapping) else columns
        pairs = []
        for text in texts:
            meaning, equals, header = (part.strip() for part in text.partition("="))
            if not equals or meaning.lower() not in MEANINGS:
                problem = f"{text[:60]!r} is not MEANING=HEADER; the meanings are {', '.join(MEANINGS)}"
                raise InvalidInput("--column", problem)
            pairs.append((meaning.lower(), header))
        return cls(tuple(pairs), person and person.strip())


def flag(meaning: str, header: str) -> str:
    """As it is typed into a shell."""
    return f"--column {shlex.quote(f'{meaning}={header.strip()[:80]}')}"


def listed(names: Iterable[str]) -> str:
    shown = [repr(name.strip()[:80]) for name in names if name.strip()]
    more = f" and {len(shown) - _MOST_LISTED:,} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(shown[:_MOST_LISTED]) + more
