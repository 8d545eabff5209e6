"""Deleting old decisions. Records, therapies and models are never pruned."""

from sqlalchemy import delete, func, select, update

from controller_core.decision import DECISION_WINDOW_S
from controller_core.local_time import DAY_S
from service._release import FIRST_RELEASE
from service.store.store import Store
from service.store.tables import decisions, records

# Added to the release of a decision whose earlier commands are gone. Replay holds only this release's own
# decisions to their stored values, and these can no longer be made again exactly.
PRUNED = " (history pruned)"
# Few enough that SQLite's one writer is soon free for the next reading.
ROWS_AT_ONCE = 1000

_c = decisions.c


def prune_decisions(store: Store, patient: str, keep_days: int, now_s: float) -> int:
    """Keeps `keep_days` of decisions, and the 26 hours before them, whose commands they rested on.

    The days count back from the newest reading if that is before now, so a clock that jumps ahead does not
    make the insulin on board look old. Gives the number deleted.
    """
    own = _c.patient == patient
    with store.connect() as connection:
        readings = (records.c.patient == patient, records.c.kind == "reading")
        last_reading_s = connection.scalar(select(func.max(records.c.time_s)).where(*readings))
        newest = connection.scalar(select(func.max(_c.added)).where(own))
    if last_reading_s is None or newest is None:
        return 0
    kept_from_s = min(now_s, last_reading_s) - keep_days * DAY_S
    old = (own, _c.added < newest)  # the command in force is worked out from the newest, however old it is
    made_by = func.coalesce(_c.release, FIRST_RELEASE)
    deleted = 0
    while True:
        # Oldest first, and each batch with its marks, so that a run cut short leaves nothing that misleads.
        with store.transaction() as connection:
            unneeded = select(_c.time_s).where(*old, _c.time_s < kept_from_s - DECISION_WINDOW_S)
            times_s = connection.scalars(unneeded.order_by(_c.time_s).limit(ROWS_AT_ONCE)).all()
            if not times_s:
                return deleted
            deleted += connection.execute(delete(decisions).where(*old, _c.time_s <= times_s[-1])).rowcount
            affected = (own, _c.time_s <= times_s[-1] + DECISION_WINDOW_S, ~made_by.endswith(PRUNED))
            connection.execute(update(decisions).where(*affected).values(release=made_by + PRUNED))
