"""Telling people that the database has failed, which cannot go through the database."""

import hashlib
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from service._notify import receivers, words
from service.errors import Unavailable
from service.store.store import Store

# A shorter fault loses no reading, since apps send again.
OUTAGE_S = 60.0

Urls = Mapping[str, Sequence[str]]


class Outage:
    """Each receiver is tried once as it begins and once as it ends, by the worker that makes a file first."""

    def __init__(self, store: Store, folder: Path) -> None:
        self._store = store
        name = hashlib.sha256(store.url.render_as_string().encode()).hexdigest()[:16]
        self._marker = folder / f"outage-{name}"
        self._since_s: float | None = None
        self._told = False

    def check(self, failed: bool, urls: Urls) -> None:
        """`failed` says that this round could not use the database. `urls` are the last that were read."""
        if not (failed or self._store.fault):
            self._since_s = None
            if self._told:
                self._told = False
                with suppress(OSError):
                    self._marker.unlink()
                _tell(urls, words.outage_over, "success")
        elif self._since_s is None:
            self._since_s = time.monotonic()
        elif urls and time.monotonic() - self._since_s >= OUTAGE_S:
            self._since_s = time.monotonic()
            try:
                self._store.probe()  # a fault is remembered until a write succeeds
            except Unavailable:
                if self._claim() and not self._told:
                    self._told = True
                    _tell(urls, words.outage, "failure")

    def _claim(self) -> bool:
        """Whoever holds the file keeps it fresh, so one that a dead worker left silences nobody."""
        try:
            with suppress(FileNotFoundError):
                if not self._told and abs(time.time() - os.path.getmtime(self._marker)) > 3 * OUTAGE_S:
                    self._marker.unlink()
            self._marker.parent.mkdir(parents=True, exist_ok=True)
            self._marker.touch(exist_ok=self._told)
        except OSError as error:
            return not isinstance(error, FileExistsError)  # on a full disk, twice is better than never
        return True


def _tell(urls: Urls, text_for: Callable[[str], words.Text], tone: str) -> None:
    def run() -> None:
        for patient, own in urls.items():
            for url in own:
                receivers.send(url, text_for(patient), tone)

    threading.Thread(target=run, name="sender", daemon=True).start()
