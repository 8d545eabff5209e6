"""What the pump said of itself, to and from rows."""

from dataclasses import asdict, fields

from sqlalchemy import Connection, bindparam, func, insert, select, update

from controller_core import limits
from controller_core.records import PumpReport
from service.store.tables import known, pump_reports

_c = pump_reports.c
_NEWEST_FIRST = (
    select(*(_c[field.name] for field in fields(PumpReport)))
    .where(known(pump_reports))
    .order_by(_c.time_s.desc(), _c.added.desc(), _c.place.desc())
)
# A pump that has gone silent is taken to be as it last said, however long ago that was.
_LAST_BEFORE_S = (
    select(func.max(_c.time_s)).where(known(pump_reports), _c.time_s < bindparam("start_s")).scalar_subquery()
)
_BETWEEN = _NEWEST_FIRST.where(
    _c.time_s.between(func.coalesce(_LAST_BEFORE_S, bindparam("start_s")), bindparam("end_s"))
).limit(limits.MAX_WINDOW_ROWS)


def between(
    connection: Connection, patient: str, revision: int, start_s: float, end_s: float
) -> tuple[PumpReport, ...]:
    """Oldest first, beginning with the last before the span. Of two at one time, the later sent is later."""
    span = {"who": patient, "revision": revision, "start_s": start_s, "end_s": end_s}
    return tuple(PumpReport(*row) for row in reversed(connection.execute(_BETWEEN, span).all()))


def save(connection: Connection, patient: str, revision: int, reports: list[PumpReport]) -> None:
    rows = [{"place": place, **asdict(report)} for place, report in enumerate(reports)]
    connection.execute(insert(pump_reports).values(patient=patient, added=revision), rows)


def retire_after(connection: Connection, patient: str, revision: int, now_s: float) -> bool:
    """Reports lie ahead only once the clock has gone back. They must not pass for new when it catches up."""
    ahead = update(pump_reports).where(_c.patient == patient, _c.time_s > now_s, _c.removed.is_(None))
    return bool(connection.execute(ahead.values(removed=revision)).rowcount)
