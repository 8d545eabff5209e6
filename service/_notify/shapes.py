"""Alerts and receivers as the routes give them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

from sqlalchemy import Row
from typing_extensions import TypedDict

from controller_core.decision import Reason
from service._notify.book import Book
from service._notify.episodes import Episode, Occasion
from service._notify.kinds import kind_of, level_of
from service.cycle.loop import View
from service.errors import Unavailable
from service.http import answers
from service.nightscout._copy import all_alerts
from service.store.decisions import reason_json
from service.store.store import Store
from service.times import format_time


class Alert(answers.Reason):
    """`acknowledged` holds until `snoozed_until`, or until the alert gets worse."""

    title: str
    urgent: bool
    what_to_do: str
    acknowledged: bool
    snoozed_until: answers.Time | None


class Message(TypedDict):
    """One message to one receiver. A `dropped` one was overtaken before it could be delivered."""

    kind: Occasion
    time: answers.Time
    receiver: str
    state: Literal["sent", "waiting", "dropped"]
    sent_at: answers.Time | None
    attempts: int


class PastAlert(TypedDict):
    """`message` is from its worst level. `sent_at` is when its first message was delivered."""

    code: str
    title: str
    message: str
    urgent: bool
    opened_at: answers.Time
    sent_at: answers.Time | None
    acknowledged_at: answers.Time | None
    acknowledged_by: str | None
    snoozed_until: answers.Time | None
    closed_at: answers.Time | None
    messages: list[Message]


class Receiver(TypedDict):
    """`problem` is why its last message failed, and null if that arrived or none was sent."""

    url: str
    problem: str | None


class Notifications(TypedDict):
    """The URLs are masked."""

    urls: list[str]
    receivers: list[Receiver]


def alerts_json(store: Store, view: View) -> list[dict[str, Any]]:
    alerts, episodes = all_alerts(store, view), {}
    if alerts and not store.fault:
        with suppress(Unavailable), store.connect() as connection:
            known = Book(connection, view.state.row.id).known(view.now_s)
            episodes = {episode.code: episode for episode in known if episode.closed_s is None}
    return [_alert_json(alert, episodes.get(alert.code), view.now_s) for alert in alerts]


def _alert_json(alert: Reason, episode: Episode | None, now_s: float) -> dict[str, Any]:
    kind, until_s = kind_of(alert.code), None
    if episode and episode.snoozed(now_s) and level_of(alert) <= episode.level:
        until_s = episode.snoozed_until_s
    said = {"title": kind.title, "urgent": kind.urgent, "what_to_do": kind.what_to_do}
    return reason_json(alert) | said | {"acknowledged": until_s is not None, "snoozed_until": _time(until_s)}


def past_alert_json(episode: Episode, messages: Sequence[Row[Any]]) -> PastAlert:
    kind = kind_of(episode.code)
    return PastAlert(
        code=episode.code,
        title=kind.title,
        message=episode.message,
        urgent=kind.urgent,
        opened_at=format_time(episode.opened_s),
        sent_at=_time(min((row.sent_s for row in messages if row.sent_s is not None), default=None)),
        acknowledged_at=_time(episode.acknowledged_s),
        acknowledged_by=episode.acknowledged_by,
        snoozed_until=_time(episode.snoozed_until_s),
        closed_at=_time(episode.closed_s),
        messages=[
            Message(
                kind=row.kind,
                time=format_time(row.time_s),
                receiver=row.shown,
                state="sent" if row.sent_s is not None else "dropped" if row.due_s is None else "waiting",
                sent_at=_time(row.sent_s),
                attempts=row.attempts,
            )
            for row in messages
        ],
    )


def notifications_json(rows: Sequence[Row[Any]]) -> Notifications:
    receivers = [Receiver(url=row.shown, problem=row.problem) for row in rows]
    return Notifications(urls=[row.shown for row in rows], receivers=receivers)


def _time(time_s: float | None) -> str | None:
    return None if time_s is None else format_time(time_s)
