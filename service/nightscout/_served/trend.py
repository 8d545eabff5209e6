"""`delta` and `direction` for the entries that came without them."""

from bisect import bisect_left, bisect_right
from typing import Any

from sqlalchemy import Connection, select

from device_adapters.nightscout._witnesses import device_of
from device_adapters.nightscout.fields import as_float, is_blank
from service.nightscout._served.ids import NAME
from service.store._origins import MAX_SOURCE_LENGTH, origin_of
from service.store.tables import records

# A change between readings further apart than this says nothing of the trend.
DELTA_WITHIN_S = 15 * 60.0
# Over less than this, a sensor's last digit would swing the arrow.
_DELTA_FROM_S = 3 * 60.0
_STEP_S = 300.0
# Each arrow holds from 1, 2 and 3 mg/dL a minute, as on a Dexcom.
_ARROWS = (
    ("Flat", "FortyFiveDown", "SingleDown", "DoubleDown"),
    ("Flat", "FortyFiveUp", "SingleUp", "DoubleUp"),
)

_c = records.c


def add_trends(connection: Connection, patient: str, entries: list[dict[str, Any]]) -> None:
    """From the stored readings, so that an entry has the same trend under any filter."""
    lacking = [
        entry
        for entry in entries
        if entry["type"] == "sgv"
        and (as_float(entry.get("delta")) is None or is_blank(entry.get("direction")))
    ]
    if not lacking:
        return
    dates_s = [entry["date"] / 1000 for entry in lacking]
    statement = select(_c.time_s, _c.amount, _c.detail).where(
        *(_c.patient == patient, _c.kind == "reading", _c.removed.is_(None)),
        _c.time_s.between(min(dates_s) - DELTA_WITHIN_S, max(dates_s)),
    )
    rows = connection.execute(statement.order_by(_c.time_s))
    readings = [(time_s, mg_dl, origin_of(detail)[0]) for time_s, mg_dl, detail in rows]
    times_s = [reading[0] for reading in readings]
    for entry, time_s in zip(lacking, dates_s, strict=True):
        sensor = device_of(entry)[:MAX_SOURCE_LENGTH]
        first = bisect_left(times_s, time_s - DELTA_WITHIN_S)
        earlier = readings[first : bisect_right(times_s, time_s - _DELTA_FROM_S)]
        # The gap between two sensors is no trend.
        alike = [one for one in earlier if sensor in ("", NAME) or one[2] in (None, sensor)]
        before = min(alike, key=lambda one: abs(time_s - _STEP_S - one[0]), default=None)
        mg_dl, delta = as_float(entry.get("sgv")), None
        if before and mg_dl is not None:
            delta = round(_STEP_S * (mg_dl - round(before[1])) / (time_s - before[0]), 1)
        if as_float(entry.get("delta")) is None:
            entry["delta"] = delta or 0.0  # some clients fail on an entry without it
        if is_blank(entry.get("direction")):
            entry["direction"] = "NONE" if delta is None else _ARROWS[delta > 0][min(int(abs(delta) / 5), 3)]
