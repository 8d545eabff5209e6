"""The one way in: from files of any known format to one history."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from os import PathLike
from pathlib import Path

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import History, Override, PastTherapy
from controller_core.therapy import Therapy
from device_adapters.exports import merge
from device_adapters.exports.account import Account
from device_adapters.exports.cells import MMOL_L_BELOW, Unreadable
from device_adapters.exports.daylight import known_zone, untangle
from device_adapters.exports.documents import documents, is_json
from device_adapters.exports.estimate import estimate_therapy
from device_adapters.exports.formats import nightscout, tidepool
from device_adapters.exports.found import KINDS, Found, Record, Room, counts
from device_adapters.exports.sources import Source, Sources, reading
from device_adapters.exports.stamps import AmbiguousDates, DateOrder
from device_adapters.exports.tables import Table, Times, find_table, read_table, read_times
from device_adapters.exports.text import HEAD_BYTES

FORMATS = "Nightscout or Tidepool JSON, or a CSV of Dexcom Clarity, LibreView, CareLink, AZT1D, T1D-UOM"
# A few bad rows are damage, and are skipped. More than this share means that the file is being misread.
MAX_UNREADABLE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Export:
    """`therapy` is the newest in the files, if they hold one, and `therapies` all of them with their starts.

    `deleted` holds what the files mark as deleted, and `ids` the names that they give their records.
    It is `verbatim` if every file is our own export.
    """

    history: History
    therapy: Therapy | None
    timezone: str
    account: Account
    therapies: tuple[tuple[float, Therapy], ...]
    deleted: History
    ids: dict[Record, list[str]]
    verbatim: bool

    def person(self) -> tuple[History, Therapy]:
        """The history with a therapy to forecast by. An estimated one is noted in the account."""
        if self.therapy is not None:
            changes = pairwise(self.therapies)
            past = tuple(PastTherapy(until_s, therapy) for (_, therapy), (until_s, _) in changes)
            return replace(self.history, past_therapies=past), self.therapy
        therapy, notice = estimate_therapy(self.history, self.timezone)
        self.account.notices += [notice] * (notice not in self.account.notices)
        return self.history, therapy


def read_exports(
    paths: Iterable[str | PathLike[str]],
    timezone: str | None = None,
    *,
    date_order: str | None = None,
    assume_utc: bool = False,
) -> Export:
    """Reads one person's files, folders and archives, or raises `InvalidInput`.

    Local times are in `timezone`. Without one they are refused, or with `assume_utc` read as UTC.
    `date_order`, "day-first" or "month-first", settles dates such as 01/02/2024 where their file does not.
    """
    timezone = None if timezone is None else _zone_named(timezone)
    paths = [paths] if isinstance(paths, str | PathLike) else paths
    account, history, files = Account(), History(), []
    with Sources() as sources:
        listed = sources.of(map(Path, paths))
        reader = _Reader(account, timezone, DateOrder(date_order) if date_order else None, assume_utc)
        for found, part in reader.each(listed):
            if not found.verbatim:
                part = merge.without_repeats(part, account.merged)
            if merge.disagree(part.readings, history.readings):
                problem = "has other glucose than an earlier file for the same hours"
                raise InvalidInput(
                    found.account.name, f"{problem}; give one person's files, and their --timezone"
                )
            new = merge.unseen(part, history)
            for kind, count in counts(new).items():
                account.merged[f"{kind} that an earlier file holds too"] += counts(part)[kind] - count
            history = merge.joined([history, new])
            account.files.append(found.account)
            account.notices += found.notices
            files.append(found)
    if len(files) > 1 and not all(found.verbatim for found in files):
        history = replace(history, deliveries=merge.cut_at_next(history.deliveries, account.merged))
    deleted = _history_of([record for found in files for record in found.deleted])
    kept = merge.unseen(history, deleted)
    account.merged["records that the files also mark as deleted"] += sum(counts(history).values()) - sum(
        counts(kept).values()
    )
    therapies = sorted((entry for found in files for entry in found.therapies), key=lambda entry: entry[0])
    if not (therapies or any(counts(kept).values()) or any(counts(deleted).values())):
        raise _nothing_in(listed, account)
    zones = [therapy.timezone for _, therapy in therapies[-1:]] + [found.timezone for found in files]
    zone = timezone or next(filter(None, zones), "UTC")
    ids = {record: names for found in reversed(files) for record, names in found.ids.items()}
    therapy, verbatim = therapies[-1][1] if therapies else None, all(found.verbatim for found in files)
    return Export(kept, therapy, zone, account, tuple(therapies), deleted, ids, verbatim)


@dataclass
class _Reader:
    account: Account
    timezone: str | None
    date_order: DateOrder | None
    assume_utc: bool
    room: Room = field(default_factory=Room)

    def each(self, sources: list[Source]) -> Iterator[tuple[Found, History]]:
        """A file whose dates could be read either way waits for others of its format to settle it."""
        orders: dict[str, set[DateOrder]] = {}
        waiting: list[Table] = []
        site = nightscout.Site(self.timezone, self.account.merged)
        unfinished: list[tuple[Found, int]] = []
        for source in sources:
            with reading(source.name):
                with source.open() as file:
                    head = file.read(HEAD_BYTES)
                if is_json(head):
                    unfinished += self._documents(source, head, site)
                elif table := find_table(source, head):
                    try:
                        times = read_times(table, self.timezone or "UTC", None)
                    except AmbiguousDates:
                        waiting.append(table)
                        continue
                    orders.setdefault(table.format.NAME, set()).update(filter(None, [times.order]))
                    yield self._table(table, times)
                else:
                    self._unknown(source, head, empty=False)
        site.finish([found for found, _ in unfinished])
        yield from (self._checked(found, rows) for found, rows in unfinished)
        for table in waiting:
            others = orders.get(table.format.NAME, set())
            order = self.date_order or (next(iter(others)) if len(others) == 1 else table.format.DATE_ORDER)
            with reading(table.source.name):
                yield self._table(table, read_times(table, self.timezone or "UTC", order))

    def _documents(self, source: Source, head: bytes, site: nightscout.Site) -> list[tuple[Found, int]]:
        """The file's records and its number of documents, or nothing if it is in no known format."""
        found, number = Found(source.name, self.room), 0
        pool = tidepool.Tidepool(found, self.timezone)
        for number, document in enumerate(documents(source, head), 1):
            found.where = ("document", number)
            try:
                if tidepool.matches(document):
                    found.account.format = tidepool.NAME
                    pool.add(document)
                elif collection := nightscout.collection_of(document):
                    found.account.format = nightscout.NAME
                    site.add(collection, document, found)
                else:
                    found.skip("the document holds no glucose, insulin, food or settings")
            except Unreadable as error:
                found.skip_unreadable(error)
        pool.finish()
        if found.account.format not in (tidepool.NAME, nightscout.NAME):
            self._unknown(source, head, empty=number == 0)
            return []
        return [(found, number)]

    def _table(self, table: Table, times: Times) -> tuple[Found, History]:
        if times.local and self.timezone is None:
            if not self.assume_utc:
                problem = "has local times with no zone; give --timezone, such as --timezone Europe/Rome"
                raise InvalidInput(table.source.name, problem)
            notice = "Local times are read as UTC; give --timezone if they are not."
            self.account.notices += [notice] * (notice not in self.account.notices)
        found = Found(table.source.name, self.room)
        if self.date_order and times.order not in (None, self.date_order):
            found.notice(f"its dates can only be {times.order}, so --date-order is not applied")
        found, history = self._checked(found, read_table(table, times, found))
        if times.local and self.timezone:
            history = replace(history, readings=untangle(history.readings, self.timezone))
        return found, history

    def _checked(self, found: Found, rows: int) -> tuple[Found, History]:
        account, typical = found.account, found.typical_glucose()
        if found.unreadable > max(MAX_UNREADABLE_SHARE * rows, 2):
            problem = f"{found.unreadable:,} of its {rows:,} rows cannot be read ({found.first_unreadable})"
            raise InvalidInput(account.name, f"{problem}; mend them, or export it again")
        if (
            not found.verbatim
            and rows >= 3
            and (typical < MMOL_L_BELOW or typical > limits.MAX_GLUCOSE_MG_DL)
        ):
            problem = (
                f"its glucose would be about {typical:.0f} mg/dL, so it is not in the unit that it states"
            )
            raise InvalidInput(account.name, f"{problem}; correct mg/dL or mmol/L in the file")
        return found, found.history()

    def _unknown(self, source: Source, head: bytes, empty: bool) -> None:
        if head.startswith((b"PK", b"\xd0\xcf\x11\xe0")):
            problem = "is a spreadsheet or a document; save it as CSV"
        elif head.startswith(b"%PDF"):
            problem = "is a PDF; export the data as CSV"
        elif empty or not head.strip():
            problem = "is empty"
        else:
            problem = f"is in no known format; give {FORMATS}, or one with the columns time and glucose_mg_dl"
        if not (source.packed or empty):
            raise InvalidInput(source.name, problem)
        self.account.notices.append(f"{source.name} is left out: it {problem.partition(';')[0]}")


def _history_of(records: list[Record]) -> History:
    rows = {kind: {row for of, row in records if of == kind and isinstance(row, tuple)} for kind in KINDS}
    overrides = sorted({row for _, row in records if isinstance(row, Override)}, key=lambda row: row.start_s)
    parts: dict = {kind: columns.from_rows(rows[kind]) for kind, columns in KINDS.items()}
    return History(**parts, overrides=tuple(overrides))


def _nothing_in(sources: list[Source], account: Account) -> InvalidInput:
    causes = [f"{file.first[why]}: {why}" for file in account.files for why, _ in file.skipped.most_common(1)]
    cause = next(iter(causes + [notice for notice in account.notices if "left out" in notice]), "no rows")
    name = sources[0].name if len(sources) == 1 else "files"
    return InvalidInput(
        name, f"no glucose, insulin or food was found ({cause}); give {FORMATS} with data in it"
    )


def _zone_named(name: str) -> str:
    if zone := known_zone(name):
        return zone
    raise InvalidInput("--timezone", f"{name!r} is not a known zone; use an IANA name such as Europe/Rome")
