"""Names, numbers and glucose values as people, devices and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from controller_core import limits
from device_adapters.exports._choices import Choices

BELOW_RANGE_MG_DL = limits.SENSOR_LOW_MG_DL
ABOVE_RANGE_MG_DL = limits.SENSOR_HIGH_MG_DL + 1
# No sensor reads above 33.3 mmol/L, and nobody's usual glucose is under 35 mg/dL.
MMOL_L_BELOW = 35.0
_NOTHING = {"", "-", "--", "---", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(g|grams?|i?u|units?|ie|u/h|min|%)?")
_WITH_UNIT = re.compile(r"(.*?)\s*(mg/dl|mmol/l)", re.IGNORECASE)
_LOW = "low lo niedrig bas basse bajo baja basso bassa laag lag lagt lav lavt matala baixo baixa niski nizka"
_HIGH = "high hi hoch haut haute eleve elevee alto alta hoog hog hogt høj høy korkea wysoki vysoka"
_OUT_OF_RANGE = dict.fromkeys(_LOW.split(), BELOW_RANGE_MG_DL) | dict.fromkeys(
    _HIGH.split(), ABOVE_RANGE_MG_DL
)


class Unreadable(ValueError):
    """A value that is not `what` it should be. Its row is skipped and accounted for."""

    def __init__(self, what: str, value: object) -> None:
        super().__init__(f"{str(value)[:40]!r} is not {what}")
        self.what = what


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """A name without case, accents, spaces or punctuation: "Gerät (U/h)" is "geratuh"."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", text).casefold() if letter.isalnum())


def bare(text: str) -> str:
    """A cell without the padding and guards that a spreadsheet leaves around a value."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    return plain.strip(" \t\r\n\x00\x1a\ufeff\u200b\u200e\u200f\u2066\u2067\u2068\u2069'\"=")


@lru_cache(maxsize=8192)
def is_blank(text: str) -> bool:
    return bare(text).lower() in _NOTHING


@lru_cache(maxsize=8192)
def number(text: str) -> float | None:
    """None if blank. A comma is a decimal comma: no amount of glucose, insulin or food reaches a thousand."""
    if is_blank(text):
        return None
    match = _NUMBER.fullmatch(bare(text).lower())
    if match is None:
        raise Unreadable("a number", text)
    return float(match[1].replace(",", "."))


@lru_cache(maxsize=8192)
def glucose_mg_dl(text: str, mg_dl_per_unit: float) -> float | None:
    """None if blank. "Low" and "High", in any export's language, are just outside a sensor's range."""
    plain = bare(text)
    if plain.startswith(("<", ">")):
        return BELOW_RANGE_MG_DL if plain[0] == "<" else ABOVE_RANGE_MG_DL
    if key(plain) in _OUT_OF_RANGE:
        return _OUT_OF_RANGE[key(plain)]
    if stated := _WITH_UNIT.fullmatch(plain):
        plain, mg_dl_per_unit = stated[1], glucose_unit(stated[2]) or mg_dl_per_unit
    value = number(plain)
    return None if value is None else round(value * mg_dl_per_unit, 2)


@lru_cache(maxsize=256)
def glucose_unit(name: str) -> float | None:
    """mg/dL for each unit that a column's name, or a unit's, speaks of."""
    name = key(name)
    if "mmol" in name or "ммоль" in name:
        return limits.MG_DL_PER_MMOL_L
    return 1.0 if "mgdl" in name or "мгдл" in name else None


class Header:
    """Finds columns by name. An absent column is -1, where every row has a blank cell.

    `chosen` holds the columns that the user named, `sample` the first rows, and `above` the text before it.
    """

    def __init__(
        self,
        names: Sequence[str],
        choices: Choices | None = None,
        sample: Sequence[Sequence[str]] = (),
        above: str = "",
    ) -> None:
        self.keys = [key(name) for name in names]
        self.names, self.sample, self.above = names, sample, above
        self.chosen: dict[str, int] = {}
        for meaning, name in choices.columns if choices else ():
            exact = [column for column, other in enumerate(names) if other.strip() == name]
            column = exact[0] if name and exact else self.named(name) if key(name) else -1
            if column >= 0 or not name:
                self.chosen[meaning] = column

    def cells(self, column: int) -> list[str]:
        """Those of the sample that are filled."""
        return [row[column] for row in self.sample if 0 <= column < len(row) and not is_blank(row[column])]

    def matching(self, pattern: str) -> int:
        """The first column whose whole `key` fits a regular expression."""
        fits = re.compile(pattern).fullmatch
        return next((column for column, name in enumerate(self.keys) if fits(name)), -1)

    def named(self, *names: str) -> int:
        """The column with one of these names; an earlier name is preferred."""
        return next((self.keys.index(key(name)) for name in names if key(name) in self.keys), -1)

    def holding(self, *parts: str, without: Sequence[str] = ()) -> int:
        """The first column whose name holds one of `parts` and none of `without`."""
        for index, name in enumerate(self.keys):
            if any(key(part) in name for part in parts) and not any(key(part) in name for part in without):
                return index
        return -1

    def has(self, *names: str) -> bool:
        return all(self.named(name) >= 0 for name in names)

    def unit(self, column: int) -> float | None:
        return glucose_unit(self.keys[column]) if 0 <= column < len(self.keys) else None
