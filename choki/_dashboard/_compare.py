"""`choki relive` on a patient's stored records, for the last week that has data."""

import os
from collections.abc import Callable
from typing import Any

from sqlalchemy import func, select

from controller_core.decision import LEARNING_WINDOW_S
from controller_core.errors import InvalidInput
from controller_core.local_time import DAY_S
from controller_core.records import History
from controller_core.therapy import Therapy
from service.store.history import Reader
from service.store.store import Store
from service.store.tables import known, records
from trials.arms import arm_named
from trials.relive import RecordedDays, last_days
from trials.relive._compare import USUAL_GUESSES, compare
from trials.relive._summary import summary

DAYS = 7
NICENESS = 10
_NEEDED = {
    "reading": "No glucose readings are stored. Add your sensor's export under Set-up.",
    "delivery": "No basal rates are stored, so there is nothing to compare with. Add your pump's export "
    "under Set-up. Injections cannot be compared.",
    "bolus": "No boluses are stored, so insulin's strength cannot be estimated. Add your pump's export "
    "under Set-up.",
}


def compare_last_week(patient: str, revision: int, tell: Callable[..., None]) -> dict[str, Any]:
    """A refusal's `problem` is in whole sentences, for the page to show."""
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    with Store(create=False) as store, store.connect() as connection:
        history, therapy = _last_weeks(Reader(connection, patient, revision))
    record = _most_days(history, therapy)
    tell(step="learning")
    comparison = compare(
        record,
        [arm_named(therapy.controller, person_boluses=True)],
        USUAL_GUESSES,
        round(LEARNING_WINDOW_S / DAY_S),
        lambda done, total: tell(step="reliving", done=done, total=total),
    )
    return summary(comparison, history.deliveries)


def _last_weeks(reader: Reader) -> tuple[History, Therapy]:
    """A sensor may have gone on long after the pump's export ended, or the other way round."""
    newest_s = {}
    for kind, problem in _NEEDED.items():
        statement = select(func.max(records.c.time_s)).where(known(records), records.c.kind == kind)
        newest_s[kind] = reader.connection.scalar(
            statement, {"who": reader.patient, "revision": reader.revision}
        )
        if newest_s[kind] is None:
            raise InvalidInput("records", problem)
    end_s = min(newest_s.values())
    end_s = newest_s["reading"] if newest_s["reading"] < end_s + DAY_S else end_s
    history, therapy = reader.history(end_s - DAYS * DAY_S - LEARNING_WINDOW_S, end_s, now_s=end_s)
    assert therapy is not None
    return history, therapy


def _most_days(history: History, therapy: Therapy) -> RecordedDays:
    for days in range(DAYS, 0, -1):
        try:
            record = last_days(history, days, therapy.timezone, therapy)
        except InvalidInput as error:
            cause = error.problem.partition(";")[0].partition(", and the settings")[0]
            continue
        if len(record.scored(record.readings)):
            return record
    raise InvalidInput(
        "records",
        f"There is too little data: {cause.replace('they ', 'the records ', 1)}. "
        "A comparison needs at least two days of glucose, basal rates and boluses together.",
    )
