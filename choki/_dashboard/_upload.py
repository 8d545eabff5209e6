"""Files from the page: first a look at what they hold, and then `choki import` of them."""

import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import event, exists, func, select

from choki._dashboard._questions import question, without_options
from choki._import_log import undo_import
from choki.importing import SOURCE, import_export
from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import History
from controller_core.therapy import Therapy
from device_adapters.exports import Export, estimate_therapy, read_exports
from device_adapters.exports.found import KINDS, counts
from device_adapters.exports.sources import MAX_FILES
from service.errors import Conflict, NotFound, Unavailable
from service.http import bodies
from service.store.store import Store
from service.store.tables import patients, records

# A decision waits for whoever is writing. While a loop runs, an upload is therefore held to five weeks of
# readings and five-minute rates, which is all that learning and a comparison use.
MOST_RECORDS_BESIDE_A_LOOP = 21_000
# On a machine too slow for that, the write gives up well before a waiting reading would be refused.
LONGEST_WRITE_BESIDE_A_LOOP_S = 2.0
_LONGEST_ORDER_BYTES = 1_000_000
_Name = Annotated[str, Field(max_length=255)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class File(_Strict):
    name: _Name
    size: int = Field(ge=0)


class Order(_Strict):
    """Without `store`, the files are only looked at. `from_s` leaves out the records before it."""

    files: list[File] = Field(min_length=1, max_length=MAX_FILES)
    timezone: _Name | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    person: _Name | None = None
    columns: dict[_Name, _Name] = {}
    store: bool = False
    from_s: float | None = Field(default=None, allow_inf_nan=False)
    therapy: dict[str, Any] | None = None


def upload(patient: str, generation: str | None, folder: str, body: IO[bytes]) -> dict[str, Any]:
    """Gives `question` if the files cannot be read yet, and otherwise `found` or `stored`."""
    order = bodies.parse(Order, bodies.parse_json(body.readline(_LONGEST_ORDER_BYTES)))
    # Dosing is switched on in the Therapy view, which asks again.
    therapy = Therapy.from_json(order.therapy | {"advisory": True}) if order.therapy else None

    def named(text: str) -> str:
        """Files are saved under their numbers, so that no name is ever part of a path."""
        text = re.sub(rf"{re.escape(folder)}[/\\](\d+)", lambda at: order.files[int(at[1])].name, text)
        return "".join(letter if letter.isprintable() else " " for letter in text)

    def asked(text: str) -> dict[str, Any]:
        found = question(text)
        return found | {"text": named(found["text"])}

    with _saved(order.files, body, Path(folder)) as paths:
        try:
            export = read_exports(
                paths, order.timezone, date_order=order.date_order, columns=order.columns, person=order.person
            )
        except InvalidInput as error:
            if error.field.startswith("--"):  # an answer that does not fit
                return {"question": asked(error.problem)}
            return {"question": asked(str(error))}
    for file in export.account.files:
        file.name = named(file.name)
    with Store(create=False) as store:
        if order.store:
            return {"stored": _store(store, patient, generation, export, order.from_s, therapy)}
        from_s = _first_that_fits_s(export.history) if _loop_is_running(store, patient) else None
    notices = [asked(notice) for notice in export.account.notices]
    return {"found": export.account.to_json() | _summary(export) | {"notices": notices, "from_s": from_s}}


def undo(patient: str, number: int) -> dict[str, Any]:
    with Store(create=False) as store:
        if _loop_is_running(store, patient):
            _give_up_if_slow(store)
        document, _ = undo_import(store, patient, str(number))
    return {"notices": [without_options(notice) for notice in document["notices"]]}


@contextmanager
def _saved(files: list[File], body: IO[bytes], folder: Path) -> Iterator[list[Path]]:
    paths = [folder / str(number) for number in range(len(files))]
    try:
        folder.mkdir(mode=0o700)
        for path, file in zip(paths, files, strict=True):
            with path.open("wb") as saved:
                while left := file.size - saved.tell():
                    if not saved.write(body.read(min(left, 2**20))):
                        raise InvalidInput("body", "is shorter than the files that it lists")
        if body.read(1):
            raise InvalidInput("body", "is longer than the files that it lists")
        yield paths
    except OSError as error:
        raise Unavailable("upload", f"cannot be taken in ({error.strerror})") from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _summary(export: Export) -> dict[str, Any]:
    history, time_s = export.history, _times_s(export.history)
    glucose_mg_dl = history.readings.glucose_mg_dl
    has_insulin = len(history.deliveries) or len(history.boluses)
    estimate, basis = estimate_therapy(history, export.timezone)
    return {
        "counts": counts(history),
        "deleted": sum(counts(export.deleted).values()),
        "span_s": [time_s[0], time_s[-1]] if len(time_s) else None,
        "mean_mg_dl": float(glucose_mg_dl.mean()) if len(glucose_mg_dl) else None,
        "daily": [day._asdict() for day in export.account.days[-14:]],
        "timezone": export.timezone,
        "therapy": (export.therapy or estimate).to_json(),
        "therapy_is": "found" if export.therapy else "estimated" if has_insulin else "typical",
        "basis": basis.partition(":")[0],
    }


def _store(
    store: Store,
    patient: str,
    generation: str | None,
    export: Export,
    from_s: float | None,
    therapy: Therapy | None,
) -> dict[str, Any]:
    now_s = time.time()
    history = export.history if from_s is None else _since(export.history, from_s)
    with store.connect() as connection:
        present = connection.scalar(select(patients.c.generation).where(patients.c.id == patient))
    if generation not in (None, present):
        raise NotFound("patient", "was erased while the files were being read")
    if _loop_is_running(store, patient):
        if _first_that_fits_s(history) is not None:
            raise Conflict("upload", "a loop has started meanwhile; choose the files again")
        _give_up_if_slow(store)
    # Only settings that someone has confirmed are stored.
    therapies = ((export.therapies[-1][0] if export.therapies else 0.0, therapy),) if therapy else ()
    confirmed = replace(export, history=history, therapy=therapy, therapies=therapies)
    imported = import_export(store, patient, confirmed, now_s)
    skipped = [{"reason": without_options(why), "count": count} for why, count in (+imported.skipped).items()]
    return vars(imported) | {"skipped": skipped}


def _loop_is_running(store: Store, patient: str) -> bool:
    """Whether readings are arriving for anyone whom a write would hold up. SQLite has one lock for all."""
    c, now_s = records.c, func.coalesce(patients.c.simulated_s, time.time())
    recent = c.time_s > now_s - 60 * limits.COMMAND_DURATION_MIN
    arriving = exists().where(c.patient == patients.c.id, c.kind == "reading", recent, c.source != SOURCE)
    statement = select(patients.c.id).where(patients.c.controller.is_not(None), arriving)
    if store.engine.dialect.name != "sqlite":
        statement = statement.where(patients.c.id == patient)
    with store.connect() as connection:
        return connection.scalar(statement.limit(1)) is not None


def _give_up_if_slow(store: Store) -> None:
    """From now on. The transaction is then rolled back."""
    until_s = time.monotonic() + LONGEST_WRITE_BESIDE_A_LOOP_S

    @event.listens_for(store.engine, "before_cursor_execute")
    def check(*_: object) -> None:
        if time.monotonic() > until_s:
            problem = "it would hold up a running loop, so nothing was changed"
            raise Conflict("import", f"{problem}; try a shorter export, or use choki import")


def _times_s(history: History) -> list[float]:
    starts_s = [override.start_s for override in history.overrides]
    return np.sort(np.concatenate([*(getattr(history, kind).time_s for kind in KINDS), starts_s])).tolist()


def _first_that_fits_s(history: History) -> float | None:
    """None if all of the records fit beside a loop."""
    time_s = _times_s(history)
    return time_s[-MOST_RECORDS_BESIDE_A_LOOP - 1] + 1 if len(time_s) > MOST_RECORDS_BESIDE_A_LOOP else None


def _since(history: History, from_s: float) -> History:
    parts = {kind: getattr(history, kind).between(from_s, np.inf) for kind in KINDS}
    return replace(history, **parts, overrides=tuple(o for o in history.overrides if o.start_s >= from_s))
