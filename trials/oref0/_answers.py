"""oref0's answers, kept on disk because it is slow.

An answer is filed under a digest of the driver's code, the settings and all that oref0 was told until then.
So it can never be stale, any loop or checkout may share it, and the file holds nobody's readings.
"""

import sqlite3
from contextlib import suppress
from typing import NamedTuple

from trials.oref0._install import folder

# About 10,000 person-days in 250 MB. Beyond that, the oldest are dropped.
MAX_ANSWERS = 3_000_000
_SAVED_EVERY = 20_000
_WAIT_S = 30.0


class Answer(NamedTuple):
    rate_u_per_h: float
    left_min: float
    bolus_u: float


class Answers:
    """A file that cannot be read or written only costs time."""

    def __init__(self) -> None:
        self._unsaved: list[tuple[bytes, float, float, float]] = []
        try:
            self._database = sqlite3.connect(folder() / "answers.sqlite", timeout=_WAIT_S)
        except sqlite3.Error:
            self._database = sqlite3.connect(":memory:")
        with suppress(sqlite3.Error):
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute("PRAGMA synchronous = NORMAL")
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS answers (digest UNIQUE, rate, left_min, bolus)"
            )

    def find(self, digest: bytes) -> Answer | None:
        query = "SELECT rate, left_min, bolus FROM answers WHERE digest = ?"
        try:
            row = self._database.execute(query, (digest,)).fetchone()
        except sqlite3.Error:
            return None
        return row and Answer(*row)

    def keep(self, digest: bytes, answer: Answer) -> None:
        self._unsaved.append((digest, *answer))
        if len(self._unsaved) >= _SAVED_EVERY:
            self._save()

    def close(self) -> None:
        self._save()
        self._database.close()

    def _save(self) -> None:
        rows, self._unsaved = self._unsaved, []
        if rows:
            with suppress(sqlite3.Error), self._database as database:
                database.executemany("INSERT OR IGNORE INTO answers VALUES (?, ?, ?, ?)", rows)
                oldest = "DELETE FROM answers WHERE rowid <= (SELECT max(rowid) FROM answers) - ?"
                database.execute(oldest, (MAX_ANSWERS,))
