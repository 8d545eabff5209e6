"""Acknowledging alerts, their history, and where they go."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from controller_core.errors import InvalidInput
from service._notify import receivers, shapes, words
from service._notify.book import Book
from service._notify.episodes import DEFAULT_SNOOZE_MIN, MAX_SNOOZE_MIN
from service._notify.watch import Watch
from service.access.roles import Right
from service.context import Call, needs
from service.errors import Unavailable
from service.http import bodies
from service.http.answers import answer
from service.http.openapi import documented
from service.http.schemas import Body
from service.routes.command import _SPAN, _span_s
from service.store.store import patient_row, unknown_patient

router = APIRouter(tags=["alerts"])

# Over a year of a real person's alerts.
MAX_PAST_ALERTS = 10_000


class AcknowledgeBody(Body):
    snooze_min: Annotated[float, Field(gt=0, le=MAX_SNOOZE_MIN)] | None = None


class NotificationsBody(Body):
    # No example: trying one would replace someone's addresses.
    urls: list[str] = Field(max_length=receivers.MAX_RECEIVERS, description="Apprise URLs.")


class TestAnswer(shapes.Notifications):
    """`sent` says that every receiver took the message."""

    sent: bool


def _watch(request: Request) -> Watch:
    watch: Watch = request.app.state.notifier.watch
    return watch


@router.post("/alerts/{code}/acknowledge", openapi_extra=documented(shapes.PastAlert, AcknowledgeBody))
async def acknowledge_alert(
    request: Request, code: str, call: Annotated[Call, needs(Right.ACKNOWLEDGE)]
) -> Response:
    """Silences an open alert until it gets worse or `snooze_min` (30) is over. It never changes a dose."""
    body = await bodies.read_body(request, bodies.SMALL_BODY_BYTES)
    snooze_min = bodies.parse(AcknowledgeBody, bodies.parse_json(body.strip() or b"{}")).snooze_min

    def acknowledge() -> Response:
        view = call.view()
        view.state.require_therapy()
        episode = _watch(request).acknowledge(view, code, call.caller.name, snooze_min or DEFAULT_SNOOZE_MIN)
        request.app.state.glances.pop(call.patient, None)
        with call.service.store.connect() as connection:
            messages = Book(connection, call.patient).messages(episode.number, episode.number)
        return answer(shapes.past_alert_json(episode, messages))

    return await run_in_threadpool(acknowledge)


@router.get("/alerts/history", openapi_extra=documented(list[shapes.PastAlert], None, *_SPAN[:2]))
def get_alert_history(request: Request, call: Annotated[Call, needs(Right.READ, "from", "to")]) -> Response:
    """The alerts that were open at some time in the span, oldest first, with their messages."""
    start_s, end_s = _span_s(request)
    with suppress(Unavailable):
        _watch(request).catch_up()
    with call.service.store.read(call.patient) as reader:
        book, messages = Book(reader.connection, call.patient), defaultdict(list)
        episodes = book.between(start_s, end_s, MAX_PAST_ALERTS + 1)
        if len(episodes) > MAX_PAST_ALERTS:
            raise InvalidInput(
                "from", f"the span holds over {MAX_PAST_ALERTS:,} alerts; ask for a shorter one"
            )
        for row in book.messages(episodes[0].number, episodes[-1].number) if episodes else ():
            messages[row.alert].append(row)
    return answer([shapes.past_alert_json(episode, messages[episode.number]) for episode in episodes])


@router.get("/notifications", openapi_extra=documented(shapes.Notifications))
def get_notifications(call: Annotated[Call, needs(Right.NOTIFICATIONS)]) -> Response:
    """Where this patient's alerts go, without the secrets."""
    with call.service.store.read(call.patient) as reader:
        return answer(shapes.notifications_json(Book(reader.connection, call.patient).receivers()))


@router.put("/notifications", openapi_extra=documented(shapes.Notifications, NotificationsBody))
async def put_notifications(request: Request, call: Annotated[Call, needs(Right.NOTIFICATIONS)]) -> Response:
    """Replaces the list. A masked URL, as `GET` gives it, keeps the receiver that it stands for."""
    body = await bodies.read_body(request, bodies.SMALL_BODY_BYTES)
    urls = [url.strip() for url in bodies.parse(NotificationsBody, bodies.parse_json(body)).urls]
    return await run_in_threadpool(_replace, call, urls, _watch(request))


def _replace(call: Call, urls: list[str], watch: Watch) -> Response:
    shown = {
        url: receivers.checked(f"urls[{index}]", url)
        for index, url in enumerate(urls)
        if receivers.MASK not in url
    }
    watch.catch_up()  # what happened before is not for the new receivers
    with call.service.store.transaction() as connection:
        book, wanted = Book(connection, call.patient), {}
        if not book.lock():
            raise unknown_patient(call.patient)
        stored = {row.shown: row.url for row in book.receivers()}
        for index, url in enumerate(urls):
            if url in shown:
                wanted[url] = shown[url]
            elif url in stored:
                wanted[stored[url]] = url
            else:
                raise InvalidInput(
                    f"urls[{index}]", "is masked, and is no stored receiver; give the whole URL"
                )
        book.set_receivers(wanted)
        rows = book.receivers()
    with suppress(Unavailable):
        watch.note(call.service.loop.view(call.patient))
    return answer(shapes.notifications_json(rows))


@router.post("/notifications/test", openapi_extra=documented(TestAnswer))
def test_notifications(call: Annotated[Call, needs(Right.NOTIFICATIONS)]) -> Response:
    """Sends a test message to each receiver, once, and answers when all have taken or refused it."""
    store = call.service.store
    with store.connect() as connection:
        patient_row(connection, call.patient)
        rows = Book(connection, call.patient).receivers()
    if not rows:
        raise InvalidInput("urls", "this patient has no receiver; send PUT /notifications first")
    with ThreadPoolExecutor(len(rows), "sender") as pool:
        problems = list(
            pool.map(lambda row: receivers.send(row.url, words.trial(call.patient), "info"), rows)
        )
    with store.transaction() as connection:
        book = Book(connection, call.patient)
        book.lock()
        for row, problem in zip(rows, problems, strict=True):
            book.set_problem(row.id, problem)
        return answer({**shapes.notifications_json(book.receivers()), "sent": not any(problems)})
