"""The one way in: from files of any known format to one history."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from os import PathLike
from pathlib import Path

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import History, Override, PastTherapy
from controller_core.therapy import Therapy
from device_adapters.exports import _totals, merge
from device_adapters.exports._choices import Choices, listed
from device_adapters.exports._people import one_person
from device_adapters.exports.account import Account
from device_adapters.exports.cells import MMOL_L_BELOW, Header, Unreadable
from device_adapters.exports.daylight import known_zone, untangle
from device_adapters.exports.documents import documents, is_json
from device_adapters.exports.estimate import estimate_therapy
from device_adapters.exports.formats import FlatDocuments, nightscout, tidepool
from device_adapters.exports.formats._any_table import advice
from device_adapters.exports.formats.flattened import Document
from device_adapters.exports.found import KINDS, Found, RecordKey, Room, counts
from device_adapters.exports.sources import Source, Sources, reading
from device_adapters.exports.stamps import AmbiguousDates, DateOrder
from device_adapters.exports.tables import Table, Times, _likeliest_header, find_table, read_table, read_times
from device_adapters.exports.text import HEAD_BYTES

FORMATS = "an export of Nightscout, Tidepool, Glooko, Tandem, CareLink, Clarity, LibreView or xDrip+"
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
    ids: dict[RecordKey, list[str]]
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
    columns: Mapping[str, str] | Iterable[str] = (),
    person: str | None = None,
) -> Export:
    """Reads one person's files, folders and archives, or raises `InvalidInput`.

    Local times are in `timezone`. Without one they are refused, or with `assume_utc` read as UTC.
    `date_order`, "day-first" or "month-first", settles dates such as 01/02/2024 where their file does not.
    `columns` names the header for a meaning, as {"glucose": "value"} or ["glucose=value"].
    `person` chooses among the people in a table.
    """
    timezone = None if timezone is None else _zone_named(timezone)
    paths = [paths] if isinstance(paths, str | PathLike) else paths
    account, history, files, choices = Account(), History(), [], Choices.of(columns, person)
    with Sources() as sources:
        every = sources.of(map(Path, paths))
        reader = _Reader(
            account, timezone, DateOrder(date_order) if date_order else None, assume_utc, choices
        )
        for found, part in reader.each(every):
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
    _check_used(choices)
    if len(files) > 1 and not all(found.verbatim for found in files):
        history = replace(history, deliveries=merge.cut_at_next(history.deliveries, account.merged))
    deleted = _history_of([record for found in files for record in found.deleted])
    kept = merge.unseen(history, deleted)
    account.merged["records that the files also mark as deleted"] += sum(counts(history).values()) - sum(
        counts(kept).values()
    )
    therapies = sorted((entry for found in files for entry in found.therapies), key=lambda entry: entry[0])
    if not (therapies or any(counts(kept).values()) or any(counts(deleted).values())):
        raise _nothing_in(every, account)
    zones = [therapy.timezone for _, therapy in therapies[-1:]] + [found.timezone for found in files]
    zone = timezone or next(filter(None, zones), "UTC")
    ids = {record: names for found in reversed(files) for record, names in found.ids.items()}
    therapy, verbatim = therapies[-1][1] if therapies else None, all(found.verbatim for found in files)
    account.days = _totals.days_of(kept, zone)
    account.notices += _totals.against_totals(account.days, (t for f in files for t in f.daily_totals), zone)
    account.notices += [] if verbatim else _totals.against_a_body(account.days)
    return Export(kept, therapy, zone, account, tuple(therapies), deleted, ids, verbatim)


@dataclass
class _Reader:
    account: Account
    timezone: str | None
    date_order: DateOrder | None
    assume_utc: bool
    choices: Choices
    room: Room = field(default_factory=Room)

    def each(self, sources: list[Source]) -> Iterator[tuple[Found, History]]:
        """A file whose dates could be read either way waits for others of its format to settle it."""
        orders: dict[str, set[DateOrder]] = {}
        waiting: list[Table] = []
        site = nightscout.Site(self.timezone, self.account.merged)
        unfinished: list[tuple[Found, int]] = []
        flat: dict[str, list[Table]] = {}  # the sheets of one workbook are one set of documents
        for source in sources:
            with reading(source.name):
                with source.open() as file:
                    head = file.read(HEAD_BYTES)
                if is_json(head):
                    unfinished += self._documents(source, head, documents(source, head), site)
                elif table := find_table(source, head, self.choices):
                    self.choices.headers |= dict.fromkeys(table.names)
                    table = one_person(table)
                    if table.format is FlatDocuments:
                        flat.setdefault(source.workbook or source.name, []).append(table)
                        continue
                    try:
                        times = read_times(table, self.timezone or "UTC", None)
                    except AmbiguousDates:
                        waiting.append(table)
                        continue
                    orders.setdefault(table.format.NAME, set()).update(filter(None, [times.order]))
                    yield self._table(table, times)
                else:
                    self._unknown(source, head, empty=False)
        for name, tables in flat.items():
            with reading(name):
                source = replace(tables[0].source, name=name)
                unfinished += self._documents(source, b"", _rows_as_documents(tables), site)
        site.finish([found for found, _ in unfinished])
        yield from (self._checked(found, rows) for found, rows in unfinished)
        for table in waiting:
            others = orders.get(table.format.NAME, set())
            order = self.date_order or (next(iter(others)) if len(others) == 1 else table.format.DATE_ORDER)
            with reading(table.source.name):
                yield self._table(table, read_times(table, self.timezone or "UTC", order))

    def _documents(
        self, source: Source, head: bytes, every: Iterable[Document | Unreadable], site: nightscout.Site
    ) -> list[tuple[Found, int]]:
        """The file's records and its number of documents, or nothing if it is in no known format."""
        found, number = Found(source.name, self.room), 0
        pool = tidepool.Tidepool(found, self.timezone)
        for number, document in enumerate(every, 1):
            found.where = ("document", number)
            try:
                if isinstance(document, Unreadable):
                    raise document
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
        history = found.history()
        if merge.interleaved(history.readings):
            found.notice("its glucose jumps as if two people's were mixed; if so, add --column person=HEADER")
        return found, history

    def _unknown(self, source: Source, head: bytes, empty: bool) -> None:
        if head.startswith((b"PK", b"\xd0\xcf\x11\xe0")):
            problem = "is a document, or a workbook that is empty, damaged or locked; save it as CSV"
        elif head.startswith(b"%PDF"):
            problem = "is a PDF; export the data as CSV"
        elif head.startswith((b"\x89PNG", b"\xff\xd8\xff", b"GIF8")) or head[4:12] == b"ftypheic":
            problem = "is a picture; export the data as CSV"
        elif empty or (head and not head.strip()) or not source.size:
            problem = "is empty"
        elif not is_json(head) and (header := _likeliest_header(source, head)):
            self.choices.headers |= dict.fromkeys(header.names)
            problem = (
                f"is in no known format, and has the columns {listed(header.names)}; add {advice(header)}"
            )
        else:
            problem = f"is in no known format; give {FORMATS}, or a table with a time and a glucose column"
        if not (source.packed or empty):
            raise InvalidInput(source.name, problem)
        cause, _, remedy = problem.rpartition("; ")
        hint = f"; to read it, {remedy}" if remedy.startswith("add") and "=HEADER" not in remedy else ""
        self.account.notices.append(f"{source.name} is left out: it {cause or problem}{hint}")


def _rows_as_documents(tables: list[Table]) -> Iterator[Document | Unreadable]:
    for table in tables:
        reader = FlatDocuments(table.header(), Found(table.source.name))
        for _, cells, fault in table.rows(reader.locate):
            yield Unreadable(fault, table.delimiter.join(cells)) if fault else reader.document(cells)


def _check_used(choices: Choices) -> None:
    """An option that fits nothing is a mistake, and must not pass in silence."""
    for pair in choices.columns:
        if not Header(list(choices.headers), Choices((pair,))).chosen:
            there = f"the columns are {listed(choices.headers)}" if choices.headers else "no file is a table"
            raise InvalidInput("--column", f"no column is named {pair[1][:80]!r}; {there}")
    if choices.person is not None and choices.person not in choices.people:
        there = f"they hold {listed(choices.people)}" if choices.people else "add --column person=HEADER"
        raise InvalidInput("--person", f"{choices.person[:80]!r} is not in the files; {there}")


def _history_of(records: list[RecordKey]) -> History:
    rows = {kind: {row for of, row in records if of == kind and isinstance(row, tuple)} for kind in KINDS}
    overrides = sorted({row for _, row in records if isinstance(row, Override)}, key=lambda row: row.start_s)
    parts: dict = {kind: columns.from_rows(rows[kind]) for kind, columns in KINDS.items()}
    return History(**parts, overrides=tuple(overrides))


def _nothing_in(sources: list[Source], account: Account) -> InvalidInput:
    causes = [f"{file.first[why]}: {why}" for file in account.files for why, _ in file.skipped.most_common(1)]
    cause = next(iter(causes + [notice for notice in account.notices if "left out" in notice]), "no records")
    name = sources[0].name if len(sources) == 1 else "files"
    if "--column" in cause:
        return InvalidInput(name, f"no glucose, insulin or food was found: {cause}")
    return InvalidInput(
        name, f"no glucose, insulin or food was found ({cause}); give {FORMATS} with data in it"
    )


def _zone_named(name: str) -> str:
    if zone := known_zone(name):
        return zone
    raise InvalidInput("--timezone", f"{name!r} is not a known zone; use an IANA name such as Europe/Rome")
