"""Exports that are dropped on the page, and the list of a patient's imports."""

import asyncio
import shutil
from contextlib import closing
from sqlite3 import Connection
from tempfile import TemporaryFile
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from sqlalchemy import select
from starlette.concurrency import run_in_threadpool

from controller_core.errors import InvalidInput
from service.access.roles import Right
from service.context import Call, needs
from service.dashboard import _compare, _jobs
from service.errors import Conflict, Refused, Unavailable
from service.http import bodies
from service.http.answers import answer
from service.store import _imports
from service.store.tables import patients

router = APIRouter()

# The page states 100 MB of files. The rest is room for the line that lists them.
MAX_UPLOAD_BYTES = 101_000_000
# An upload that stalls must not keep everyone else's out.
STALL_S = 30.0


@router.post("/dashboard/imports")
async def upload(request: Request, call: Annotated[Call, needs(Right.THERAPY)]) -> Response:
    """The body is one line of JSON, `choki._dashboard._upload.Order`, and then the files' bytes.

    Nothing is kept between a look at the files and storing them, so the page sends them each time.
    """
    order = {"patient": call.patient, "generation": await run_in_threadpool(_generation, call)}
    unpacked = _jobs.folder(call.service) / "upload"
    with closing(_turn(call)):
        shutil.rmtree(unpacked, ignore_errors=True)  # after a power cut
        try:
            with TemporaryFile(dir=unpacked.parent) as body:
                chunks = bodies._chunks(request, MAX_UPLOAD_BYTES)
                while (chunk := await asyncio.wait_for(anext(chunks, None), STALL_S)) is not None:
                    await run_in_threadpool(body.write, chunk)
                body.seek(0)
                order["folder"] = str(unpacked)
                return answer(await run_in_threadpool(_jobs.run, call.service, "upload", order, body))
        except TimeoutError:
            raise Refused("body", f"stopped arriving for {STALL_S:g} seconds; send it again") from None
        except OSError as error:
            raise Unavailable("upload", f"cannot be taken in ({error.strerror})") from None
        finally:
            shutil.rmtree(unpacked, ignore_errors=True)


@router.get("/dashboard/imports")
def list_imports(call: Annotated[Call, needs(Right.READ)]) -> Response:
    """Those that stand, newest first."""
    with call.service.store.connect() as connection:
        every = _imports.imports_of(connection, call.patient)
    return answer([vars(one) for one in reversed(every) if not one.undone])


@router.delete("/dashboard/imports/{number}")
def undo_import(number: int, call: Annotated[Call, needs(Right.THERAPY)]) -> Response:
    if not 0 < number < 10**12:
        raise InvalidInput("number", "is not that of an import")
    with closing(_turn(call)), _compare.forgetting(call):
        return answer(_jobs.run(call.service, "undo", {"patient": call.patient, "number": number}))


def _turn(call: Call) -> Connection:
    turn = _jobs.take_turn(call.service, "upload")
    if turn is None:
        raise Conflict("upload", "another is being read; try again in a minute")
    return turn


def _generation(call: Call) -> Any:
    with call.service.store.connect() as connection:
        return connection.scalar(select(patients.c.generation).where(patients.c.id == call.patient))
