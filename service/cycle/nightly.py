"""Learning and pruning each night, once for each patient however many workers there are."""

import logging
import threading
import time
import zlib

from sqlalchemy import or_, select, update

from controller_core.local_time import DAY_S
from controller_core.therapy import Therapy
from service.cycle.learning import Learner
from service.cycle.loop import Loop
from service.store._prune import prune_decisions
from service.store.tables import patients

# Each patient has a fixed minute between 02:00 and 05:00 local time, which spreads the work.
NIGHT_START_S = 2 * 3600
NIGHT_LENGTH_S = 3 * 3600
LOOK_EVERY_S = 60.0
# A run that fails, or whose worker dies, is tried again after this long.
CLAIM_S = 3600.0
BATCH = 100

_log = logging.getLogger(__name__)
_c = patients.c


def next_night_s(patient: str, therapy: Therapy, after_s: float) -> float:
    own_s = NIGHT_START_S + zlib.crc32(patient.encode()) % NIGHT_LENGTH_S
    return after_s + (own_s - therapy.second_of_day(after_s)) % DAY_S


class Nightly:
    def __init__(self, loop: Loop, learner: Learner) -> None:
        self._loop = loop
        self._learner = learner
        self._stop = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._watch, name="nightly", daemon=True).start()

    def stop(self) -> None:
        self._stop.set()

    def _watch(self) -> None:
        while not self._stop.wait(LOOK_EVERY_S):
            try:
                while self.run_due(time.time()) and not self._stop.is_set():
                    pass
            except Exception as error:
                _log.error("The night's work is put off: %s", error)

    def run_due(self, now_s: float) -> int:
        """Serves some of the patients whose time has come, and says how many were due."""
        # A time over two days ahead was set by a clock that has since gone back.
        due = or_(_c.learn_at_s.is_(None), _c.learn_at_s <= now_s, _c.learn_at_s > now_s + 2 * DAY_S)
        with self._loop.store.connect() as connection:
            statement = select(_c.id, _c.learn_at_s).where(due, _c.controller.is_not(None))
            rows = connection.execute(statement.order_by(_c.learn_at_s).limit(BATCH)).all()
        for patient, learn_at_s in rows:
            if self._stop.is_set() or not self._move(patient, learn_at_s, now_s + CLAIM_S):
                continue
            therapy = self._loop.view(patient).state.require_therapy()
            if learn_at_s is None:
                next_s = next_night_s(patient, therapy, now_s)
            else:
                self._learner.submit(patient).result()
                # Past the rest of this night, which daylight saving may lengthen.
                next_s = next_night_s(patient, therapy, now_s + NIGHT_LENGTH_S)
            self._move(patient, now_s + CLAIM_S, next_s)
            if days := self._loop.settings.keep_decisions_days:
                prune_decisions(self._loop.store, patient, days, now_s)
        return len(rows)

    def _move(self, patient: str, from_s: float | None, to_s: float) -> bool:
        """False if another worker moved it first."""
        statement = update(patients).where(_c.id == patient, _c.learn_at_s == from_s).values(learn_at_s=to_s)
        with self._loop.store.transaction() as connection:
            return connection.execute(statement).rowcount == 1
