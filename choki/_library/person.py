"""One person's records and settings, from files or from a pandas table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal
from zoneinfo import ZoneInfo

import pandas as pd

from controller_core.errors import InvalidInput
from controller_core.outcomes import reportable
from controller_core.records import History
from controller_core.therapy import Therapy
from device_adapters.exports import Export, read_exports

_FLAGS = (
    "In Python, --timezone, --column, --person and --date-order are the arguments timezone, columns, person "
    'and date_order, as in timezone="Europe/Rome" or columns={"glucose": "value"}.'
)


@dataclass(frozen=True, eq=False)
class Person:
    """What `read` returns. `notes` say what was read, skipped and assumed."""

    history: History
    therapy: Therapy
    therapy_is_estimated: bool = False
    notes: tuple[str, ...] = ()

    @property
    def last_reading_time(self) -> datetime:
        """In the person's time zone."""
        time_s = reportable(self.history.readings).time_s
        if not len(time_s):
            raise InvalidInput("person", "has no glucose readings; add the sensor's export")
        return datetime.fromtimestamp(time_s[-1], ZoneInfo(self.therapy.timezone))

    def __repr__(self) -> str:
        therapy = "an estimated" if self.therapy_is_estimated else "a known"
        return f"<Person in {self.therapy.timezone} with {therapy} therapy: {self.history!r}>"


def read(
    source: str | PathLike[str] | Iterable[str | PathLike[str]] | pd.DataFrame,
    *,
    timezone: str | None = None,
    therapy: Therapy | Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    person: str | None = None,
    date_order: Literal["day-first", "month-first"] | None = None,
) -> Person:
    """Reads one person's files, folders or archives, or a DataFrame, which is read as its CSV would be.

    Times without a zone are refused unless `timezone` names theirs. `therapy` gives the pump's settings, as
    in `PUT /therapy`; without it they come from the files, or else are estimated from the daily insulin.
    `columns` names the header for a meaning, as {"glucose": "value"}. `person` chooses among several in a
    table, and `date_order` settles dates such as 01/02/2024.
    """
    if date_order not in (None, "day-first", "month-first"):
        raise InvalidInput("date_order", 'must be "day-first" or "month-first"')
    options: dict[str, Any] = {"columns": columns or (), "date_order": date_order}
    options["person"] = None if person is None else str(person)
    try:
        if isinstance(source, pd.DataFrame):
            timezone = timezone or _zone_of(source)
            export, lines = _read_frame(source, timezone, options)
        else:
            export = read_exports(_paths(source), timezone, **options)
            lines = export.account.lines()
    except InvalidInput as error:
        if "--" in str(error):
            error.add_note(_FLAGS)
        raise
    if therapy is None:
        known = len(export.account.notices)
        history, therapy = export.person()
        lines += [f"Note: {notice}" for notice in export.account.notices[known:]]
        return Person(history, therapy, export.therapy is None, tuple(lines))
    if isinstance(therapy, Mapping):
        therapy = Therapy.from_json({"timezone": timezone and export.timezone, **therapy})
    if not isinstance(therapy, Therapy):
        raise InvalidInput("therapy", "must be a dictionary of the pump's settings")
    return Person(export.history, therapy, False, tuple(lines))


def _paths(source: Any) -> list[str | PathLike[str]]:
    several = isinstance(source, Iterable) and not isinstance(source, str) and not hasattr(source, "read")
    paths = list(source) if several else [source]
    if not paths or not all(isinstance(path, str | PathLike) for path in paths):
        raise InvalidInput("source", "give a path, a list of one or more paths, or a DataFrame")
    return paths


def _zone_of(frame: pd.DataFrame) -> str | None:
    """The named zone that the frame's `time` column or its index is in, if any."""
    times = frame.get("time", frame.index.get_level_values("time" if "time" in frame.index.names else -1))
    return getattr(getattr(getattr(times, "dtype", None), "tz", None), "key", None)


def _read_frame(
    frame: pd.DataFrame, timezone: str | None, options: dict[str, Any]
) -> tuple[Export, list[str]]:
    """Through a file, so that a table meets every check that an export does."""
    timed = isinstance(frame.index, pd.DatetimeIndex)
    if timed and frame.index.name is None:
        frame = frame.rename_axis("time")
    with TemporaryDirectory() as folder:
        path = Path(folder, "DataFrame")
        frame.to_csv(path, index=any(name and name not in frame for name in frame.index.names))

        def named(text: str) -> str:
            return text.replace(str(path), path.name)

        try:
            export = read_exports([path], timezone, **options)
        except InvalidInput as error:
            raise InvalidInput(named(error.field), named(error.problem)) from None
    return export, [named(line) for line in export.account.lines()]


def _checked(person: Person) -> Person:
    if not isinstance(person, Person):
        raise InvalidInput("person", f"is a {type(person).__name__}; give what choki.read returns")
    return person
