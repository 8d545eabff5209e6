"""The `find[field][$operator]=value` filters of a query string."""

import math
import operator
import re
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from controller_core.errors import InvalidInput
from device_adapters.nightscout.fields import Document, as_float

TIME_FIELDS = frozenset({"date", "dateString", "created_at", "startDate", "mills", "sysTime", "timestamp"})
# iAPS deletes a meal and its later equivalents of fat and protein by the `creation_date` that they share.
ID_FIELDS = frozenset({"_id", "id", "identifier", "syncIdentifier", "uuid", "pump_event_id", "creation_date"})
ORDERS: dict[str, Callable[[Any, Any], bool]] = {
    "$gt": operator.gt,
    "$gte": operator.ge,
    "$lt": operator.lt,
    "$lte": operator.le,
}
OPERATORS = ("$eq", "$ne", "$in", "$nin", "$exists", *ORDERS)
MAX_CONDITIONS = 100

_KEY = re.compile(
    r"find(?:\[(?P<group>\$and|\$or)\]\[(?P<branch>\d*)\])?"
    r"\[(?P<field>[^$\[\]][^\[\]]*)\](?:\[(?P<operator>\$\w+)\](?:\[\d*\])?)?"
)
_FALSE = ("false", "0", "")
_WORDS = re.compile(r"/(?P<words>[\w |:-]+)/(?P<any_case>i?)")


class Condition(NamedTuple):
    """The values of a time field are epoch seconds; the others stay text."""

    field: str
    operator: str
    values: tuple[Any, ...]

    def holds(self, document: Document, time_s: float) -> bool:
        if self.operator == "$exists":
            return (_at(document, self.field) is not None) == (self.values[0] not in _FALSE)
        actual = time_s if self.field in TIME_FIELDS else _at(document, self.field)
        if self.operator in ORDERS:
            pair = _comparable(actual, self.values[0])
            return pair is not None and ORDERS[self.operator](*pair)
        if self.field == "_id":  # An uploader's own `_id` is kept as `identifier`.
            equal = actual in self.values or document.get("identifier") in self.values
        else:
            equal = any(_equal(actual, value, exact=self.field in ID_FIELDS) for value in self.values)
        return equal == (self.operator in ("$eq", "$in"))


@dataclass(frozen=True)
class Find:
    """A document matches if it meets all of `required`, and all of one branch if there are any."""

    required: tuple[Condition, ...] = ()
    branches: tuple[tuple[Condition, ...], ...] = ()

    @classmethod
    def parse(cls, parameters: Iterable[tuple[str, str]]) -> "Find":
        values: dict[tuple[str, str, str, int], list[Any]] = {}
        for position, (key, value) in enumerate(pair for pair in parameters if pair[0].startswith("find")):
            if key.endswith("[$not][$exists]"):
                key, value = key.replace("[$not]", ""), "true" if value in _FALSE else "false"
            parts = _KEY.fullmatch(key)
            if parts is None or (name := parts["operator"] or "$eq") not in OPERATORS:
                forms = f"use find[field][operator] with one of {' '.join(OPERATORS)}"
                raise InvalidInput("find", f"{reprlib.repr(key)} is not supported; {forms}")
            if position >= MAX_CONDITIONS:
                raise InvalidInput("find", f"has over {MAX_CONDITIONS} conditions")
            branch = (parts["branch"] or f"#{position}") if parts["group"] == "$or" else ""
            is_time = parts["field"] in TIME_FIELDS and name != "$exists"
            slot = (branch, parts["field"], name, -1 if name in ("$in", "$nin") else position)
            values.setdefault(slot, []).append(_time_s(parts["field"], value) if is_time else value)
        groups: dict[str, list[Condition]] = {}
        for (branch, field, name, _), listed in values.items():
            groups.setdefault(branch, []).append(Condition(field, name, tuple(listed)))
        return cls(tuple(groups.pop("", ())), tuple(map(tuple, groups.values())))

    def __bool__(self) -> bool:
        return bool(self.required or self.branches)

    def and_equal(self, field: str, value: str) -> "Find":
        return Find((*self.required, Condition(field, "$eq", (value,))), self.branches)

    def matches(self, document: Document, time_s: float) -> bool:
        return all(one.holds(document, time_s) for one in self.required) and (
            not self.branches
            or any(all(one.holds(document, time_s) for one in branch) for branch in self.branches)
        )

    def span_s(self) -> tuple[float, float]:
        """Every match lies within these times."""
        start_s, end_s = -math.inf, math.inf
        for field, name, values in self.required:
            if field in TIME_FIELDS and name in ("$eq", "$in", "$gt", "$gte"):
                start_s = max(start_s, min(values))
            if field in TIME_FIELDS and name in ("$eq", "$in", "$lt", "$lte"):
                end_s = min(end_s, max(values))
        return start_s, end_s

    def ids(self) -> list[Condition]:
        return [one for one in self.required if one.field in ID_FIELDS and one.operator == "$eq"]

    def names_documents(self) -> bool:
        """Whether each match is picked by its id or its exact time, rather than swept up."""
        return any(map(_names, self.required)) or (
            bool(self.branches) and all(any(map(_names, branch)) for branch in self.branches)
        )


def _names(condition: Condition) -> bool:
    field, name, values = condition
    return field in ID_FIELDS | TIME_FIELDS and name in ("$eq", "$in") and not {"", "*"} & set(values)


def _at(document: Any, path: str) -> Any:
    for name in path.split("."):
        document = document.get(name) if isinstance(document, dict) else None
    return document


def _comparable(actual: Any, wanted: Any) -> tuple[Any, Any] | None:
    if isinstance(actual, bool):
        return str(actual).lower(), wanted
    if isinstance(actual, str):
        return actual, wanted
    numbers = as_float(actual), as_float(wanted)
    return None if None in numbers else numbers


def _equal(actual: Any, wanted: Any, exact: bool) -> bool:
    """`/Bolus|Carb/i` finds words. Full regular expressions would let one query hold a worker for hours."""
    if not exact and isinstance(actual, str) and (search := _WORDS.fullmatch(wanted)):
        fold = str.lower if search["any_case"] else str
        return any(fold(word) in fold(actual) for word in search["words"].split("|"))
    pair = _comparable(actual, wanted)
    return pair is not None and pair[0] == pair[1]


def _time_s(field: str, value: str) -> float:
    """Epoch milliseconds, or ISO 8601 from a year onward; UTC unless it says otherwise."""
    if re.fullmatch(r"\d{4}(-\d\d)?", value) and field not in ("date", "mills"):
        value = (value + "-01-01")[:10]
    if (time_ms := as_float(value)) is None:
        try:
            # An unescaped + before the offset arrives as a space.
            moment = datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", value[:64]))
        except ValueError:
            raise InvalidInput(f"find[{field}]", f"{reprlib.repr(value)} is not a time") from None
        time_ms = 1000 * moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return round(time_ms) / 1000
