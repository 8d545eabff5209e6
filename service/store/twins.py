"""One event that arrives by several ways counts once."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, bindparam, select

from controller_core import limits
from controller_core.pieces import in_pieces
from controller_core.records import Boluses
from service.store.prepared import Prepared
from service.store.record import RecordRow
from service.store.tables import records

# Seconds and amount by which two sources may differ. Exports cut times to the minute, and mmol/L to one
# decimal. Deliveries need no rule: a second copy only cuts the first.
TOLERANCES = {"reading": (59.999, 1.0), "meal": (60.0, 0.5), "bolus": (60.0, 0.0051), "meter": (59.999, 1.0)}
# Only this many on each side are compared, so that a crowd of records at one time costs no more for each.
_NEIGHBOURS = 32

_c = records.c
_NEARBY = Prepared(
    select(_c.time_s, _c.amount, _c.id, _c.source, _c.twin_of)
    .where(_c.patient == bindparam("who"), _c.kind == bindparam("kind"), _c.removed.is_(None))
    .where(_c.time_s.between(bindparam("start_s"), bindparam("end_s")))
    .order_by(_c.time_s)
)


def find_twins(connection: Connection, patient: str, new: Sequence[RecordRow], source: str) -> dict[str, str]:
    """For new records of one kind, by id: the id under which another source already reported each.

    A stored record stands for at most one record of each source, so two like boluses stay two.
    """
    if not new or new[0].kind not in TOLERANCES:
        return {}
    within_s, within_amount = TOLERANCES[new[0].kind]
    times_s = [record.time_s for record in new]
    span = {"start_s": min(times_s) - 2 * within_s, "end_s": max(times_s) + 2 * within_s}
    rows = _NEARBY.run(connection, {"who": patient, "kind": new[0].kind, **span}).all()
    taken = {row.twin_of for row in rows if row.source == source}
    others = [row for row in rows if row.source != source and row.twin_of is None]
    others_s = [row.time_s for row in others]
    pairs = sorted(
        (abs(row.time_s - time_s), id_, row.id)
        for _, time_s, amount, _, _, id_ in new
        for middle in [bisect_left(others_s, time_s)]
        for row in others[max(middle - _NEIGHBOURS, 0) : middle + _NEIGHBOURS]
        if abs(row.time_s - time_s) <= within_s and abs(row.amount - amount) <= within_amount
    )
    twins: dict[str, str] = {}
    for _, id_, other in pairs:
        if id_ not in twins and other not in taken:
            twins[id_] = other
            taken.add(other)
    return _stored_in_pieces(connection, patient, [one for one in new if one.duration_min], source) | twins


def _stored_in_pieces(
    connection: Connection, patient: str, lasting: list[RecordRow], source: str
) -> dict[str, str]:
    """An import holds a meal or bolus that takes time as its pieces, where an app sends it whole.

    They are the same only if every piece is there, since one small bolus may well equal a piece by chance.
    """
    if not lasting:
        return {}
    times_s = [one.time_s for one in lasting]
    span = {"start_s": min(times_s) - 1, "end_s": max(times_s) + 60 * limits.MAX_DURATION_MIN}
    rows = _NEARBY.run(connection, {"who": patient, "kind": lasting[0].kind, **span})
    stored = {
        (round(row.time_s), round(row.amount, 4)): row.id
        for row in rows
        if row.source != source and not row.twin_of
    }
    twins = {}
    for whole in lasting if stored else ():
        pieces = in_pieces(Boluses, *np.array([whole[1:4]], float).T).rows()
        ids = [stored.get((round(time_s), round(amount, 4))) for time_s, amount in pieces]
        if all(ids) and ids[0]:
            twins[whole.id] = ids[0]
    return twins
