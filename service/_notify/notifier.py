"""The thread that watches patients and starts the sending. Each worker runs one."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy import select

from service._notify.outage import Outage
from service._notify.outbox import Outbox
from service._notify.watch import Watch
from service.cycle.loop import Loop
from service.errors import Unavailable
from service.store.tables import receivers

ROUND_S = 1.0
# How often the lists of patients and receivers are read again.
LIST_EVERY_S = 5.0
# Apprise waits four seconds for a connection, and as long for an answer.
STOP_WAIT_S = 9.0

_log = logging.getLogger(__name__)


class Notifier:
    def __init__(self, loop: Loop) -> None:
        self.watch = Watch(loop)
        self._store = loop.store
        self._outbox = Outbox(loop)
        self._outage = Outage(loop.store, loop.settings.cache_dir)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="notifier", daemon=True)
        self._patients: list[str] = []
        self._urls: dict[str, list[str]] = {}
        self._listed_s = -LIST_EVERY_S
        self._complaint = ""
        loop.watchers.append(self.watch.note)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join(STOP_WAIT_S)
        self._outbox.close(STOP_WAIT_S)

    def _run(self) -> None:
        while not self._stop.wait(ROUND_S):
            works = [self._try(job) for job in (self.watch.catch_up, self._sweep, self._outbox.dispatch)]
            self._try(lambda: self._outage.check(not all(works), self._urls))  # noqa: B023
        self._try(self.watch.catch_up)

    def _sweep(self) -> None:
        if time.monotonic() - self._listed_s >= LIST_EVERY_S:
            self._patients, urls = self.watch.patients(), dict[str, list[str]]()
            with self._store.connect() as connection:
                for row in connection.execute(select(receivers.c.patient, receivers.c.url)):
                    urls.setdefault(row.patient, []).append(row.url)
            self._urls, self._listed_s = urls, time.monotonic()
        self.watch.sweep(self._patients, self._urls)

    def _try(self, job: Callable[[], None]) -> bool:
        """False if the database failed. Nothing ends the thread, and a lasting error is logged once."""
        try:
            job()
        except Exception as error:
            if str(error) != self._complaint:
                _log.error("Alerts are put off: %s", error, exc_info=not isinstance(error, Unavailable))
            self._complaint = str(error)
            return not isinstance(error, Unavailable)
        return True
