"""The Compare view's run: one at a time, in the background, and seen alike by every worker of a host.

A patient's last outcome is a file. Another file says whose run is going and how far it is.
"""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from sqlite3 import Connection
from typing import Annotated, Any

from fastapi import APIRouter, Response
from sqlalchemy import Row

from controller_core.errors import InvalidInput
from service.access.roles import Right
from service.context import Call, needs
from service.dashboard import _jobs
from service.errors import Conflict, NotFound, Unavailable
from service.http.answers import answer
from service.store.store import patient_row

router = APIRouter()

_CUT_SHORT = {"state": "failed", "reason": "The comparison was cut short. Start it again."}


@router.get("/dashboard/compare")
def get_comparison(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """`state` is none, running, failed or done. It is `outdated` once the patient has changed."""
    row = _row(call)
    path = _path(call, row)
    if turn := _jobs.take_turn(call.service, "compare"):
        turn.close()
    elif (running := _read(path.with_name("running"))).get("whose") == path.name:
        return answer({"state": "running", **running["progress"]})
    outcome = _read(path) or {"state": "none"}
    return answer(outcome | {"outdated": outcome.get("revision", row.revision) != row.revision})


@router.post("/dashboard/compare")
def start_comparison(call: Annotated[Call, needs(Right.LEARN)]) -> Response:
    """Asking again while the patient's own is going changes nothing."""
    call.view().state.require_therapy()
    row = _row(call)
    path = _path(call, row)
    turn = _jobs.take_turn(call.service, "compare", wait_s=0.5)  # a poll takes it for a moment
    if turn is None:
        if _read(path.with_name("running")).get("whose") != path.name:
            raise Conflict("compare", "another patient's is running; try again in a minute or two")
        return get_comparison(call)
    try:
        _write(call, row, path, _CUT_SHORT)  # which stands if the service stops meanwhile
        _note_progress(call, row, {"step": "reading"})
        threading.Thread(target=_compare, args=(call, row, turn), name="compare", daemon=True).start()
    except BaseException:
        turn.close()
        raise
    return answer({"state": "running", "step": "reading"})


@contextmanager
def forgetting(call: Call) -> Iterator[None]:
    """Around taking back an import, or erasing the patient, which also ends a run at its next step."""
    path = _path(call, _row(call))
    yield
    with suppress(FileNotFoundError, NotADirectoryError):
        path.unlink()


def _compare(call: Call, row: Row[Any], turn: Connection) -> None:
    path, order = _path(call, row), {"patient": call.patient, "revision": row.revision}
    with closing(turn), suppress(InvalidInput):  # erased, or with nowhere to say more than _CUT_SHORT
        try:
            found = _jobs.run(
                call.service, "comparison", order, None, lambda at: _note_progress(call, row, at)
            )
            outcome = {"state": "done", "comparison": found}
        except InvalidInput as error:
            reason = (
                f"The {error.field} {error.problem}." if isinstance(error, Unavailable) else error.problem
            )
            outcome = {"state": "failed", "reason": reason}
        try:
            _write(call, row, path, outcome | {"revision": row.revision, "made_s": time.time()})
        finally:
            path.with_name("running").unlink(missing_ok=True)


def _note_progress(call: Call, row: Row[Any], progress: dict[str, Any]) -> None:
    path = _path(call, row)
    _write(call, row, path.with_name("running"), {"whose": path.name, "progress": progress})


def _write(call: Call, row: Row[Any], path: Path, document: dict[str, Any]) -> None:
    """The patient is looked for afterwards, so that no order of this and an erasure leaves the file."""
    draft = path.with_name("draft")
    try:
        draft.write_text(json.dumps(document))
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise Unavailable("comparison", f"cannot be kept ({error.strerror})") from None
    try:
        if _row(call).generation != row.generation:
            raise NotFound("patient", "was erased")
    except InvalidInput:
        path.unlink(missing_ok=True)
        raise


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text()))
    except (OSError, ValueError):
        return {}


def _row(call: Call) -> Row[Any]:
    with call.service.store.connect() as connection:
        return patient_row(connection, call.patient)


def _path(call: Call, row: Row[Any]) -> Path:
    return _jobs.folder(call.service) / f"{sha256(f'{row.generation} {row.id}'.encode()).hexdigest()}.json"
