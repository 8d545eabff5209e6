"""Sending the queued messages. A worker leases a receiver, so no message is sent by two."""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

from sqlalchemy import ColumnElement, Row, func, or_, select, update

from service._notify import receivers as apprise
from service._notify import words
from service._notify.book import Book
from service._notify.kinds import kind_of
from service._notify.watch import moment_of
from service.cycle.loop import Loop
from service.errors import NotFound
from service.store.tables import alert_messages, alerts, receivers

# A lease is renewed while its worker lives. That of a worker which died is taken over after this long.
LEASE_S = 30.0
# The wait after a failure doubles from the first of these to the second.
RETRY_S = (2.0, 60.0)
# A message that is older than this, or has failed before, is written again from what holds now.
FRESH_S = 60.0
# The end of an alert is no news after this long.
NEWS_S = 24 * 3600.0
MAX_SENDERS = 16

_log = logging.getLogger(__name__)
_m, _r = alert_messages.c, receivers.c
_Key = tuple[str, str]  # a patient and one of their receivers


def _passed(column: ColumnElement[Any], longest_s: float) -> ColumnElement[bool]:
    """A time that is too far ahead was set by a clock that has since gone back."""
    now_s = time.time()
    return or_(column <= now_s, column > now_s + 2 * longest_s)


def _receiver(key: _Key) -> ColumnElement[bool]:
    return (_r.patient == key[0]) & (_r.id == key[1])


def _due() -> ColumnElement[bool]:
    """Joins each receiver to its messages that are due."""
    return (_m.patient == _r.patient) & (_m.receiver == _r.id) & _passed(_m.due_s, RETRY_S[1])


class Outbox:
    """Each receiver has its own thread while it is served, so one that hangs holds up no other."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._store = loop.store
        self._senders: dict[_Key, tuple[threading.Thread, float]] = {}  # and when its lease was renewed
        self._closed = False

    def dispatch(self) -> None:
        self._senders = {key: sender for key, sender in self._senders.items() if sender[0].is_alive()}
        for key, (thread, renewed_s) in self._senders.items():
            if time.monotonic() - renewed_s > LEASE_S / 3:
                self._lease(key, _r.lease_until_s.is_not(None))
                self._senders[key] = (thread, time.monotonic())
        free = _r.lease_until_s.is_(None) | _passed(_r.lease_until_s, LEASE_S)
        waiting = select(_r.patient, _r.id).where(_due(), free)
        # Receivers that work come first.
        waiting = waiting.group_by(_r.patient, _r.id).order_by(func.max(_m.attempts), func.min(_m.due_s))
        with self._store.connect() as connection:
            keys = [(row.patient, row.id) for row in connection.execute(waiting)]
        for key in keys:
            if len(self._senders) < MAX_SENDERS and key not in self._senders and self._lease(key, free):
                thread = threading.Thread(target=self._serve, args=(key,), name="sender", daemon=True)
                self._senders[key] = (thread, time.monotonic())
                thread.start()

    def close(self, wait_s: float) -> None:
        """Lets messages that are on their way be marked as sent, or the next start would repeat them."""
        self._closed, end_s = True, time.monotonic() + wait_s
        for thread, _ in list(self._senders.values()):
            thread.join(max(end_s - time.monotonic(), 0))

    def _lease(self, key: _Key, only_if: ColumnElement[bool]) -> bool:
        statement = update(receivers).where(_receiver(key), only_if)
        with self._store.transaction() as connection:
            return connection.execute(statement.values(lease_until_s=time.time() + LEASE_S)).rowcount == 1

    def _serve(self, key: _Key) -> None:
        try:
            with suppress(NotFound):  # the patient was erased meanwhile
                while not self._closed and self._send_next(key):
                    pass
            with self._store.transaction() as connection:
                connection.execute(update(receivers).where(_receiver(key)).values(lease_until_s=None))
        except Exception as error:
            _log.error("Sending alerts is put off: %s", error)

    def _send_next(self, key: _Key) -> bool:
        """Whether to go on with this receiver. New messages go before those that have failed."""
        first = select(alert_messages, _r.url, _r.problem).where(_due(), _receiver(key))
        with self._store.connect() as connection:
            row = connection.execute(first.order_by(_m.attempts, _m.number).limit(1)).first()
            if row is None:
                return False
            code = Book(connection, row.patient).episode(row.alert).code
        late_s = abs(time.time() - row.queued_s)
        text = self._rewritten(row) if row.attempts or late_s > FRESH_S else words.Text(row.title, row.body)
        outcome: dict[str, Any] = {"due_s": None}
        problem = row.problem
        if text is not None:
            tone = "success" if row.kind == "cleared" else "failure" if kind_of(code).urgent else "warning"
            problem = apprise.send(row.url, text, tone)
            outcome["attempts"] = row.attempts + 1
            if problem is None:
                outcome["sent_s"] = row.time_s + (late_s if self._loop.settings.clock == "wall" else 0)
            else:
                outcome["due_s"] = time.time() + min(RETRY_S[0] * 2 ** min(row.attempts, 20), RETRY_S[1])
            if problem and not row.problem:
                _log.warning("An alert did not reach %s and will be sent again. %s", row.shown, problem)
        with self._store.transaction() as connection:
            book = Book(connection, row.patient)
            book.lock()
            same = update(alert_messages).where(_m.patient == row.patient, _m.number == row.number)
            connection.execute(same.where(_m.receiver == row.receiver).values(outcome))
            book.set_problem(row.receiver, problem)
        return text is None or problem is None

    def _rewritten(self, row: Row[Any]) -> words.Text | None:
        """A late message as it would be written now. None if it has been overtaken."""
        view = self._loop.view(row.patient)
        with self._store.connect() as connection:
            episode = Book(connection, row.patient).episode(row.alert)
            later = select(_m.number).where(
                (_m.patient == row.patient) & (_m.number > row.number) & (_m.receiver == row.receiver),
                (alerts.c.patient == row.patient) & (alerts.c.number == _m.alert),
                alerts.c.code == episode.code,
            )
            if connection.execute(later.limit(1)).first():
                return None
        moment = moment_of(self._store, view)
        holds = any(alert.code == episode.code for alert in moment.alerts)
        if row.kind == "cleared":
            if holds or time.time() - row.queued_s > NEWS_S:
                return None
        elif episode.closed_s is not None:
            return None  # the message about the alert that it turned into tells of it
        return words.message(row.patient, view.state.require_therapy().timezone, episode, row.kind, moment)
