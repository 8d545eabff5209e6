"""Small histories for the gate, written in minutes from now."""

from controller_core.decide import conclude
from controller_core.decision import Case, Proposal, SolveStatus
from controller_core.records import (
    Boluses,
    History,
    Meals,
    Origins,
    Override,
    PumpReport,
    Readings,
    TempBasals,
)
from controller_core.safety.alerts import open_alerts
from controller_core.therapy import Therapy

NOW_S = 1_767_268_800.0  # 2026-01-01 12:00 UTC
SECOND = 1 / 60


def at(minute):
    return NOW_S + round(60 * minute, 3)


def therapy(**changes):
    settings = {"basal_u_per_h": 1, "isf_mg_dl_per_u": 40, "carb_ratio_g_per_u": 10, "max_basal_u_per_h": 4}
    return Therapy.from_json({"timezone": "UTC", **settings, **changes})


def schedule(**by_start):
    """`schedule(h0000=1, h1210=0.5)` changes at 00:00 and 12:10."""
    return [{"start": f"{key[1:3]}:{key[3:]}", "value": value} for key, value in by_start.items()]


def series(*values, every=5, end=0):
    """Readings as (minute, mg/dL), the last one at `end`."""
    return [(end - every * (len(values) - 1 - index), value) for index, value in enumerate(values)]


RISING = series(170, 175, 180)


def history(
    readings=RISING,
    meals=(),
    boluses=(),
    deliveries=(),
    commands=(),
    overrides=(),
    past=(),
    sticks=(),
    named=(),
    pump=(),
):
    """`named` are further readings as (minute, mg/dL, source, noisy), and `pump` is made by `report`."""
    readings = [*readings, *(row[:2] for row in named)]
    kinds = (Readings, Meals, Boluses, TempBasals, TempBasals)
    tables = (readings, meals, boluses, deliveries, commands)
    columns = [
        kind.from_rows((at(minute), *rest) for minute, *rest in rows)
        for kind, rows in zip(kinds, tables, strict=True)
    ]
    return History(
        *columns,
        tuple(Override(kind, at(a), at(b)) for kind, a, b in overrides),
        tuple(past),
        meter_readings=Readings.from_rows((at(minute), mg_dl) for minute, mg_dl in sticks),
        origins=Origins.from_rows((at(minute), *rest) for minute, *rest in named),
        pump_reports=tuple(pump),
    )


def report(minute, state="running", **more):
    return PumpReport(at(minute), state, **more)


def sensor_of(source, readings, noisy=0):
    return [(minute, mg_dl, source, noisy) for minute, mg_dl in readings]


def decision(readings=RISING, wish=3.0, settings=None, **records):
    proposal = wish if isinstance(wish, Proposal) else Proposal(SolveStatus.SOLVED, wish)
    return conclude(Case(history(readings, **records), therapy(**settings or {}), None, NOW_S), proposal)


def command(*args, **kwargs):
    """What the gate makes of a wish for 3 U/h, on a schedule of 1 and a maximum of 4."""
    return decision(*args, **kwargs).command


def outcome(*args, **kwargs):
    """(U/h, minutes, mode, the reason that settled it)."""
    result = command(*args, **kwargs)
    return result.rate_u_per_h, round(result.duration_min, 6), result.mode, result.reasons[0].code


def verdict(*args, **kwargs):
    return command(*args, **kwargs).reasons[0].code


def alerts(readings=RISING, wish=None, settings=None, minute=0, **records):
    last = None if wish is None else decision(readings, wish, settings, **records)
    return open_alerts(history(readings, **records), therapy(**settings or {}), at(minute), last)


def codes(reasons):
    return [reason.code for reason in reasons]
