"""One patient's alerts, receivers and messages in the database."""

import secrets
import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, or_, select, union, update

from service._notify.episodes import RECURS_WITHIN_S, Episode, Step
from service._notify.words import Text
from service.store.prepared import Prepared
from service.store.tables import alert_messages, alerts, patients, receivers

_a, _m, _r = alerts.c, alert_messages.c, receivers.c
_own = _a.patient == bindparam("who")
_EPISODES = select(*(_a[name] for name in Episode._fields)).where(_own)
_KNOWN = Prepared(
    union(
        _EPISODES.where(_a.closed_s.is_(None)),
        _EPISODES.where(_a.closed_s > bindparam("since_s")),
        _EPISODES.where(_a.number == select(func.max(_a.number)).where(_own).scalar_subquery()),
    )
)


def _episode(row: Row[Any]) -> Episode:
    return Episode._make(row)._replace(recurs=bool(row.recurs))


class Book:
    def __init__(self, connection: Connection, patient: str) -> None:
        self._connection = connection
        self._patient = patient

    def lock(self, row: Row[Any] | None = None) -> bool:
        """Waits for other writers of this patient, and leaves the revision as it is.

        False if the patient is gone, or if the alerts already rest on something newer than `row`.
        """
        c = patients.c
        statement = update(patients).where(c.id == self._patient).values(alerts_revision=c.alerts_revision)
        if row is not None:
            current = (c.generation == row.generation) & (func.coalesce(c.alerts_revision, 0) <= row.revision)
            statement = statement.where(current).values(alerts_revision=row.revision)
        return self._connection.execute(statement).rowcount == 1

    def known(self, now_s: float) -> list[Episode]:
        """What `episodes.advance` needs."""
        rows = _KNOWN.run(self._connection, {"who": self._patient, "since_s": now_s - RECURS_WITHIN_S})
        return sorted(map(_episode, rows))

    def episode(self, number: int) -> Episode:
        found = self._connection.execute(_EPISODES.where(_a.number == number), {"who": self._patient})
        return _episode(found.one())

    def between(self, start_s: float, end_s: float, limit: int) -> list[Episode]:
        """Those that were open at some time in the span, oldest first."""
        during = _EPISODES.where(_a.opened_s <= end_s, or_(_a.closed_s.is_(None), _a.closed_s >= start_s))
        rows = self._connection.execute(during.order_by(_a.number).limit(limit), {"who": self._patient})
        return list(map(_episode, rows))

    def save(self, episode: Episode) -> None:
        same = update(alerts).where(_a.patient == self._patient, _a.number == episode.number)
        if not self._connection.execute(same.values(episode._asdict())).rowcount:
            self._connection.execute(insert(alerts).values(patient=self._patient, **episode._asdict()))

    def queue(self, step: Step, text: Text, now_s: float) -> None:
        """One message for each receiver."""
        last = self._connection.scalar(select(func.max(_m.number)).where(_m.patient == self._patient)) or 0
        common = {"patient": self._patient, "alert": step.episode.number, "kind": step.occasion}
        common |= {"time_s": now_s, "queued_s": time.time(), "due_s": time.time(), "attempts": 0}
        for number, receiver in enumerate(self.receivers(), last + 1):
            own = {"number": number, "receiver": receiver.id, "shown": receiver.shown}
            self._connection.execute(insert(alert_messages).values(**common, **own, **text._asdict()))

    def messages(self, first_alert: int, last_alert: int) -> Sequence[Row[Any]]:
        theirs = select(alert_messages).where(
            _m.patient == self._patient, _m.alert.between(first_alert, last_alert)
        )
        return self._connection.execute(theirs.order_by(_m.number)).all()

    def receivers(self) -> Sequence[Row[Any]]:
        own = select(receivers).where(_r.patient == self._patient)
        return self._connection.execute(own.order_by(_r.place)).all()

    def set_receivers(self, shown_by_url: dict[str, str]) -> None:
        """A receiver that stays keeps its waiting messages. Those of any other are dropped."""
        run, own = self._connection.execute, _r.patient == self._patient
        ids = {row.url: row.id for row in self.receivers() if row.url in shown_by_url}
        run(delete(receivers).where(own, _r.id.not_in(ids.values())))
        waiting = update(alert_messages).where(_m.patient == self._patient, _m.due_s.is_not(None))
        run(waiting.where(_m.receiver.not_in(ids.values())).values(due_s=None))
        for place, (url, shown) in enumerate(shown_by_url.items()):
            if url in ids:
                run(update(receivers).where(own, _r.id == ids[url]).values(place=place))
            else:
                id_ = secrets.token_hex(8)  # its start tells apart two receivers that are masked alike
                new = {"id": id_, "place": place, "url": url, "shown": f"{shown}#{id_[:6]}"}
                run(insert(receivers).values(patient=self._patient, **new))
        if shown_by_url and not ids:  # none of them has heard of what is open
            run(update(alerts).where(_a.patient == self._patient, _a.closed_s.is_(None)).values(told_s=None))

    def set_problem(self, receiver: str, problem: str | None) -> None:
        same = update(receivers).where(_r.patient == self._patient, _r.id == receiver)
        self._connection.execute(same.values(problem=problem))
