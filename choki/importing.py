"""From exports into the store: one transaction, in which only what is new is added."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import case, func, select

from controller_core import limits
from controller_core.decision import DECISION_WINDOW_S
from controller_core.errors import InvalidInput
from controller_core.pieces import in_pieces
from controller_core.records import Boluses, Columns, Floats, History
from device_adapters.exports import Export
from device_adapters.exports.formats import CareLink, nightscout
from device_adapters.exports.merge import SAME_WITHIN, matches
from service.nightscout.derive import SOURCE as NIGHTSCOUT_SOURCE
from service.store import _imports, decisions
from service.store._overrides import override_detail
from service.store.record import TREATS_LOW, Kind, RecordRow
from service.store.store import Store
from service.store.tables import records
from service.store.write import Write
from service.times import EARLIEST_S, LATEST_S

SOURCE = "import"
KINDS: dict[str, Kind] = {
    "readings": "reading",
    "meals": "meal",
    "boluses": "bolus",
    "deliveries": "delivery",
    "overrides": "override",
}
# Only our own export and Nightscout have these. They are counted with the readings and the meals.
_RARE: dict[str, tuple[Kind, str | None, str]] = {
    "meter_readings": ("meter", None, "readings"),
    "low_treatments": ("meal", TREATS_LOW, "meals"),
}
_CHUNK = 10_000
# So many boluses may start in the very second of a basal rate without being the same insulin.
_CHANCE_MEETINGS = 5


@dataclass
class Imported:
    """Counts by kind; `skipped` counts by reason. `id` names the import, if it changed anything."""

    added: Counter[str] = field(default_factory=Counter)
    already_stored: Counter[str] = field(default_factory=Counter)
    deleted: Counter[str] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)
    therapy_set: bool = False
    has_therapy: bool = False
    id: int | None = None


def import_export(store: Store, patient: str, export: Export, now_s: float) -> Imported:
    """Creates the patient if need be. The files' therapy is taken only by a patient who has none."""
    imported = Imported()
    with store.write(patient, create=True) as write:
        _refuse_to_double(write, export)
        changed_s = [_delete(write, plural, export, imported) for plural in KINDS]
        changed_s += [_add(write, plural, export, imported, now_s) for plural in KINDS]
        changed_s += [_add_rare(write, plural, export, imported, now_s) for plural in _RARE]
        if export.therapy is not None and write.row.controller is None:
            write.set_therapy(export.therapy, SOURCE, min(export.therapies[-1][0], now_s), now_s)
            imported.therapy_set = True
        imported.has_therapy = write.row.controller is not None
        last = decisions.newest(write.connection, patient, write.revision)
        if last and max(changed_s) >= last.time_s - DECISION_WINDOW_S:
            write.set(outdated=True)
        if max(changed_s) == -np.inf and not imported.therapy_set:
            write.connection.rollback()
        else:
            _imports.note(write, [file.name for file in export.account.files], now_s)
            imported.id = write.revision
    return imported


def _refuse_to_double(write: Write, export: Export) -> None:
    """The first release stored a CareLink file's automatic basal as boluses, which would now count twice."""
    starts_s = export.history.deliveries.time_s
    if any(file.format == CareLink.NAME for file in export.account.files):
        boluses = _imports.first_releases_boluses(write)
        given_s = {*starts_s.tolist()} - {*export.history.boluses.time_s.tolist()}
        doubled = Counter(id for time_s, id in boluses if time_s in given_s).most_common(1)
        if doubled and doubled[0][1] > _CHANCE_MEETINGS:
            problem = f"an earlier release stored this automatic basal as boluses, in import {doubled[0][0]}"
            raise InvalidInput("import", f"{problem}; run choki import --undo {doubled[0][0]} first")


@dataclass(frozen=True, eq=False)
class _Keys(Columns):
    """What tells two records of a kind apart. An override without a target has 0."""

    amount: Floats


class _Stored(NamedTuple):
    keys: _Keys
    duration_min: Floats
    same_source: NDArray[np.bool_]
    deleted: NDArray[np.bool_]

    def among(self, which: NDArray[np.bool_], plural: str, keys: _Keys) -> NDArray[np.intp]:
        """For each key, the index of the stored record that it repeats, or -1."""
        return np.append(np.flatnonzero(which), -1)[matches(plural, keys, self.keys[which])]


def _keys(history: History, plural: str) -> _Keys:
    if plural == "overrides":
        pairs = [(override.start_s, override.target_mg_dl or 0.0) for override in history.overrides]
        return _Keys(*np.array(pairs).reshape(-1, 2).T)
    return _Keys(*list(vars(getattr(history, plural)).values())[:2])


def _stored(write: Write, plural: str, near: _Keys, export: Export) -> _Stored:
    """Around these keys, the records that stand and those that were deleted, here or by an uploader."""
    c, reach_s = records.c, SAME_WITHIN[plural][0]
    of_a_site = all(file.format == nightscout.NAME for file in export.account.files)
    same_source = c.source.in_([SOURCE, NIGHTSCOUT_SOURCE] if of_a_site else [SOURCE])
    flags = (case((condition, 1), else_=0) for condition in (same_source, c.removed.is_not(None)))
    statement = (
        select(c.time_s, c.amount, c.duration_min, *flags)
        .where(c.patient == write.patient, c.kind == KINDS[plural])
        .where(c.removed.is_(None) | c.deleted | (c.source == NIGHTSCOUT_SOURCE))
        .where(c.time_s.between(float(near.time_s[0]) - reach_s, float(near.time_s[-1]) + reach_s))
        .order_by(c.time_s, c.duration_min.desc())
    )
    result = write.connection.execute(statement, execution_options={"yield_per": _CHUNK})
    parts = [np.array([tuple(row) for row in part], dtype=np.float64) for part in result.partitions()]
    time_s, amount, minutes, same_source, deleted = np.nan_to_num(np.vstack([np.empty((0, 5)), *parts])).T
    return _Stored(_Keys(time_s, amount), minutes, same_source > 0, deleted > 0)


def _stored_pieces(write: Write, plural: str) -> Columns:
    """The store holds whole the meals and boluses that take time, and files hold them in pieces."""
    c = records.c
    lasting = (c.patient == write.patient, c.kind == KINDS[plural], c.removed.is_(None), c.duration_min > 0)
    rows = write.connection.execute(select(c.time_s, c.amount, c.duration_min).where(*lasting))
    return in_pieces(Boluses, *np.array([tuple(row) for row in rows]).reshape(-1, 3).T)


def _add(write: Write, plural: str, export: Export, imported: Imported, now_s: float) -> float:
    """Returns the time of the newest record written."""
    keys = _keys(export.history, plural)
    if not len(keys):
        return -np.inf
    stored = _stored(write, plural, keys, export)
    # The store itself pairs a reading, meal or bolus with the same one from another source.
    comparable = ~stored.deleted & (stored.same_source | (plural in ("deliveries", "overrides")))
    match = stored.among(comparable, plural, keys)
    known = match >= 0
    if plural == "deliveries":  # the last rate of an earlier export may have run on
        known &= export.history.deliveries.duration_min <= np.append(stored.duration_min, 0)[match] + 1e-3
    if plural in ("meals", "boluses"):
        known |= matches(plural, keys, _stored_pieces(write, plural)) >= 0
    # A bolus that someone typed and deleted says nothing about the one that the pump recorded.
    gone = stored.among(stored.deleted & (stored.same_source | (plural != "boluses")), plural, keys) >= 0
    gone &= stored.among(~stored.deleted, plural, keys) < 0
    ahead_s = limits.MAX_MEAL_AHEAD_S if plural == "meals" else limits.MAX_FUTURE_S
    wanted = ~known
    for unwanted, reason in (
        (gone, "that were deleted from the store"),
        ((keys.time_s < EARLIEST_S) | (keys.time_s >= LATEST_S), "from a clock that was reset"),
        ((keys.time_s > now_s + ahead_s) & (not export.verbatim), "in the future; is --timezone right?"),
        ((keys.amount <= limits.SENSOR_CODE_MAX_MG_DL) & (plural == "readings"), "that are error codes"),
    ):
        imported.skipped[f"{plural} {reason}"] += int((wanted & unwanted).sum())
        wanted &= ~unwanted

    newest_s, fresh = -np.inf, _records(export.history, plural, wanted, export)
    while chunk := list(islice(fresh, _CHUNK)):
        new = write.add(chunk, SOURCE).new
        write.new.clear()
        imported.added[plural] += len(new)
        newest_s = chunk[-1].time_s if new else newest_s
    imported.already_stored[plural] = int((known | wanted).sum()) - imported.added[plural]
    return newest_s


def _add_rare(write: Write, plural: str, export: Export, imported: Imported, now_s: float) -> float:
    """The store itself knows those that it has, by their ids or as another source's copies."""
    (kind, detail, counted), columns = _RARE[plural], getattr(export.history, plural)
    rows = columns.between(EARLIEST_S, LATEST_S - 1 if export.verbatim else now_s).rows()
    imported.skipped[f"{counted} in the future; is --timezone right?"] += len(columns) - len(rows)
    given = [RecordRow(kind, time_s, amount, None, detail).identified() for time_s, amount in rows]
    new = write.add([record._replace(id=f"i{record.id}") for record in given], SOURCE).new
    imported.added[counted] += len(new)
    imported.already_stored[counted] += len(given) - len(new)
    return max((record.time_s for record in new), default=-np.inf)


def _delete(write: Write, plural: str, export: Export, imported: Imported) -> float:
    """Deletes for good what the files mark as deleted, stored or not. Returns the time of the newest."""
    keys, newest_s, c = _keys(export.deleted, plural), -np.inf, records.c
    if not len(keys):
        return newest_s
    stored = _stored(write, plural, keys, export)
    standing = stored.among(~stored.deleted, plural, keys)
    for index in standing[standing >= 0]:
        if plural != "boluses" or stored.same_source[index]:  # another source may have seen it given
            time_s, amount = float(stored.keys.time_s[index]), float(stored.keys.amount[index])
            same = (c.kind == KINDS[plural], c.time_s == time_s, func.coalesce(c.amount, 0.0) == amount)
            statement = select(c.id).where(c.patient == write.patient, c.removed.is_(None), *same)
            if id := write.connection.scalar(statement.limit(1)):
                imported.deleted[plural] += write.remove(KINDS[plural], id)
                newest_s = time_s
    unknown = (standing < 0) & (stored.among(stored.deleted, plural, keys) < 0)
    for record in write.add(list(_records(export.deleted, plural, unknown, export)), SOURCE).new:
        write.remove(record.kind, record.id)
        newest_s = max(newest_s, record.time_s)
    return newest_s


def _records(history: History, plural: str, wanted: NDArray[np.bool_], export: Export) -> Iterator[RecordRow]:
    if plural == "overrides":
        for one in compress(history.overrides, wanted):
            detail = override_detail(one.kind, one.insulin_percent)
            yield RecordRow("override", one.start_s, one.target_mg_dl, (one.end_s - one.start_s) / 60, detail)
        return
    columns = getattr(history, plural)[wanted]
    ids: dict[tuple[float, ...], Iterator[str]] = {}
    for first in range(0, len(columns), _CHUNK):
        for row in columns[first : first + _CHUNK].rows():
            record = RecordRow(KINDS[plural], *row)
            if given := export.ids.get((plural, row)):
                record = record._replace(id=next(ids.setdefault(row, iter(given)), ""))
            if not record.id:
                # Under the usual id, a device's copy would not be stored, and an undo would lose both.
                record = record._replace(id=f"i{record.identified().id}")
            yield record
