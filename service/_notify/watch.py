"""Looking at patients, after each change and on a timer, and writing down what their alerts do."""

import math
import threading
import time
from collections import deque
from collections.abc import Collection
from contextlib import suppress

from sqlalchemy import select, update

from controller_core.safety import sensor
from controller_core.safety._sensors import sensors
from service._notify import words
from service._notify.book import Book
from service._notify.episodes import Episode, Moment, advance
from service.cycle.loop import Loop, View
from service.errors import NotFound, Unavailable
from service.nightscout._copy import all_alerts
from service.store.store import Store
from service.store.tables import patients

LOOK_EVERY_S = 10.0
# For a patient without receivers, the timer only keeps the history.
LOOK_UNHEARD_EVERY_S = 300.0
# The timer's share of each round. With thousands of patients it looks less often, and slows no decision.
SWEEP_S = 0.05
# Beyond this many changes in one round the oldest are passed over, and the timer sees where they led.
MAX_WAITING = 5000
# Another worker may have looked this much later. An older look must not undo what that one wrote.
OVERTAKEN_S = 60.0
# Without a reading in the last day, as after importing an old export, no sensor has gone silent.
_NEED_A_SENSOR = ("stale_sensor", "fallback")


def moment_of(store: Store, view: View) -> Moment:
    # A database fault cannot be written down while it lasts. `outage` tells of it.
    alerts = [one for one in all_alerts(store, view) if one.code != "storage" or view.state.unsaved]
    times_s, mg_dl = sensors(view.state.history, view.now_s, sensor.MAX_GAP_S).lead
    return Moment(view.now_s, alerts, mg_dl[-1] if times_s else None)


class Watch:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._store = loop.store
        self._waiting: deque[View] = deque(maxlen=MAX_WAITING)
        self._in_order = threading.Lock()
        self._started_s = time.monotonic()
        self._looked_s: dict[str, float] = {}

    def note(self, view: View) -> None:
        """Called after each commit. All the work is done later, on another thread."""
        self._waiting.append(view)

    def catch_up(self) -> None:
        """Looks at every change so far, in order, so that even a fast simulated clock skips no alert."""
        with self._in_order:
            for _ in range(len(self._waiting)):
                view = self._waiting.popleft()
                if view.now_s >= (view.state.row.simulated_s or 0) or self._loop.settings.clock == "wall":
                    self.look(view)

    def sweep(self, everyone: Collection[str], heard: Collection[str]) -> None:
        """Looks at those whose turn has come, the longest overdue first."""
        now_s = time.monotonic()

        def due_s(patient: str) -> float:
            if patient in heard:
                return self._looked_s.get(patient, -math.inf) + LOOK_EVERY_S
            return self._looked_s.get(patient, self._started_s) + LOOK_UNHEARD_EVERY_S

        due = [
            (patient not in heard, at_s, patient) for patient in everyone if (at_s := due_s(patient)) <= now_s
        ]
        for *_, patient in sorted(due):
            self._looked_s[patient] = now_s  # even if the look fails, so that it holds up nobody else
            self.look_now(patient)
            if time.monotonic() - now_s > SWEEP_S:
                break

    def look_now(self, patient: str) -> None:
        with suppress(NotFound):  # erased meanwhile
            view = self._loop.view(patient)
            self.catch_up()
            self.look(view)

    def look(self, view: View) -> None:
        """It writes only if something has changed, and then works it out again under the patient's lock."""
        if view.state.therapy is None:
            return
        patient, moment = view.state.row.id, moment_of(self._store, view)
        with self._store.connect() as connection:
            book = Book(connection, patient)
            known = book.known(view.now_s)
            if not len(view.state.history.readings):
                open_ = {episode.code for episode in known if episode.closed_s is None}
                alerts = [one for one in moment.alerts if one.code in open_ or one.code not in _NEED_A_SENSOR]
                moment = moment._replace(alerts=alerts)
            changes = advance(known, moment) and advance(known, moment, bool(book.receivers()))
        if changes:
            with self._store.transaction() as connection:
                book = Book(connection, patient)
                if not book.lock(view.state.row) or _overtaken(book.known(view.now_s), view.now_s):
                    return
                _record(book, view, moment)
        self._looked_s[patient] = time.monotonic()

    def acknowledge(self, view: View, code: str, author: str, snooze_min: float) -> Episode:
        """It raises no revision and asks for no decision, so it cannot change a dose."""
        self.catch_up()
        row, now_s, moment = view.state.row, view.now_s, moment_of(self._store, view)
        with self._store.transaction() as connection:
            book = Book(connection, row.id)
            if book.lock(row) and not _overtaken(book.known(now_s), now_s):
                _record(book, view, moment, but=code)
            elif not book.lock():
                raise Unavailable("patient", "has just changed; try again")
            found = [one for one in book.known(now_s) if one.code == code and one.closed_s is None]
            if not found:
                raise NotFound("code", "no alert with that code is open; see GET /alerts")
            episode = found[0]._replace(
                acknowledged_s=now_s, acknowledged_by=author, snoozed_until_s=now_s + 60 * snooze_min
            )
            book.save(episode)
            if self._loop.settings.clock == "simulated":  # like any write, it moves that clock on
                behind = update(patients).where(patients.c.id == row.id, patients.c.simulated_s < now_s)
                connection.execute(behind.values(simulated_s=now_s))
        return episode

    def patients(self) -> list[str]:
        with self._store.connect() as connection:
            found = list(connection.scalars(select(patients.c.id).where(patients.c.controller.is_not(None))))
        self._looked_s = {one: self._looked_s[one] for one in found if one in self._looked_s}
        return found


def _overtaken(known: list[Episode], now_s: float) -> bool:
    times_s = (time_s for one in known for time_s in (one.opened_s, one.told_s, one.quiet_s, one.closed_s))
    return any(time_s is not None and 0 < time_s - now_s < OVERTAKEN_S for time_s in times_s)


def _record(book: Book, view: View, moment: Moment, but: str | None = None) -> None:
    """`but` is the code of an alert that the person has in front of them, and so needs no message."""
    patient, timezone = view.state.row.id, view.state.require_therapy().timezone
    for step in advance(book.known(moment.now_s), moment, bool(book.receivers())):
        book.save(step.episode)
        if step.occasion and (step.episode.code != but or step.occasion == "cleared"):
            text = words.message(patient, timezone, step.episode, step.occasion, moment)
            book.queue(step, text, moment.now_s)
