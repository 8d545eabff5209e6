"""Treatments. Whatever its type, one may hold insulin, carbohydrate, a temporary rate and a target."""

from collections.abc import Iterator
from typing import Any

from controller_core import limits
from controller_core.errors import InvalidInput
from device_adapters.nightscout._amounts import MAX_PRE_BOLUS_MIN as MAX_PRE_BOLUS_MIN
from device_adapters.nightscout._amounts import food_of, insulin_of
from device_adapters.nightscout._overrides import overrides_of
from device_adapters.nightscout.fields import (
    Document,
    checked,
    duration_min,
    is_blank,
    optional,
    refuse_future,
    text,
    time_of,
)
from device_adapters.nightscout.identity import is_deleted
from device_adapters.nightscout.long_acting import long_acting_u
from device_adapters.nightscout.translation import (
    Delivery,
    Food,
    Meal,
    NightscoutRecord,
    PercentBasal,
    Suspension,
    Translation,
)

MAX_PERCENT = 900.0  # No pump runs more than ten times its schedule.
SUSPENDS = ("suspend pump", "pump suspend", "pumpsuspend", "basal suspension")
RESUMES = ("resume pump", "pump resume", "pumpresume", "basal resume", "temp basal end")
TRIO_PUMP_NOTES = ("PumpSuspend", "PumpResume")
# A treatment of these types may well hold nothing that bears on a dose.
_MAY_BE_EMPTY = ("", "<none>", "note", "question", "bg check", "bolus wizard")


def translate_treatment(treatment: Any, now_s: float | None = None) -> Translation:
    """Never raises. `now_s` stands in for a missing time, and with it records from the future are set aside.

    Each part is read by itself, so that unreadable carbohydrate never hides the insulin beside it.
    """
    if not isinstance(treatment, dict):
        return Translation(None, problem="treatment: is not a JSON object")
    try:
        time_s = time_of("treatments", treatment, now_s)
    except InvalidInput as error:
        return Translation(None, problem=str(error))
    if is_deleted(treatment):
        return Translation(time_s, unused="deleted")

    records: list[NightscoutRecord] = []
    problems: list[str] = []
    notices: list[str] = []
    for part in (insulin_of, food_of, _basal_of, overrides_of):
        try:
            found = list(part(treatment, time_s, notices))
            for record in found:
                if isinstance(record, Meal | Food):
                    refuse_future("created_at", record.time_s, now_s, limits.MAX_MEAL_AHEAD_S)
                else:
                    refuse_future("created_at", time_s, now_s, limits.MAX_FUTURE_S)
            records += found
        except InvalidInput as error:
            problems.append(str(error))
    if long_acting_u(treatment):
        problems.append("insulin: a long-acting injection is not a bolus")
    unused = None if records or problems else _unused(treatment)
    if unused and not notices and text(treatment, "eventType").lower() not in _MAY_BE_EMPTY:
        notices.append("eventType: this event is kept, and changes no dose")
    problem, notice = ("; ".join(dict.fromkeys(said)) or None for said in (problems, notices))
    return Translation(time_s, tuple(records), problem, unused, notice)


def _unused(treatment: Document) -> str:
    return "finger stick" if text(treatment, "eventType") == "BG Check" else "no insulin, meal or target"


def _duration_min(treatment: Document) -> float | None:
    minutes = duration_min(treatment)
    return minutes and checked("duration", minutes, 0, limits.MAX_DELIVERY_MIN)


def _basal_of(treatment: Document, time_s: float, notices: list[str]) -> Iterator[NightscoutRecord]:
    if isinstance(basal := _basal(treatment, time_s), Suspension):
        notices.append(
            "duration: is missing, so the stop counts until its resume, or for two hours without one"
        )
    if basal is not None:
        yield basal


def _basal(treatment: Document, time_s: float) -> Delivery | PercentBasal | Suspension | None:
    kind = text(treatment, "eventType").lower()
    if kind == "note" and text(treatment, "notes") in TRIO_PUMP_NOTES:
        kind = text(treatment, "notes").lower()
    if kind in RESUMES:
        return Delivery(time_s, 0.0, 0.0)
    if kind in SUSPENDS:
        minutes = _duration_min(treatment)
        return Delivery(time_s, 0.0, minutes) if minutes else Suspension(time_s)
    if kind not in ("temp basal", "temp basal start"):
        return None

    # `rate` is the U/h that ran, unless the app says that it is a percentage.
    in_percent = text(treatment, "temp").lower().startswith("percent")
    order = ("absolute", "percent", "rate") if in_percent else ("absolute", "rate", "percent")
    given = next((name for name in order if not is_blank(treatment.get(name))), None)
    minutes = _duration_min(treatment)
    if not minutes and text(treatment, "reason").lower() == "suspend":
        return Suspension(time_s)
    if minutes == 0 or (minutes is None and given is None):  # the careportal ends one with blanks
        return Delivery(time_s, 0.0, 0.0)
    if minutes is None:
        raise InvalidInput("duration", "is missing; 0 ends a temporary basal")
    if given is None:
        raise InvalidInput("absolute", "is blank, and so is percent: the rate is unknown, not zero")
    if given == "percent":
        percent = optional(treatment, "percent", -100, MAX_PERCENT) or 0.0
        if percent == -100:
            return Delivery(time_s, 0.0, minutes)
        return PercentBasal(time_s, 1 + percent / 100, minutes)
    if given == "rate" and in_percent:
        raise InvalidInput("rate", "could be U/h or a percentage; send absolute or percent")
    return Delivery(time_s, optional(treatment, given, 0, limits.MAX_BASAL_U_PER_H) or 0.0, minutes)
