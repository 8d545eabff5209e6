"""Treatments. Whatever its type, one may hold insulin, carbohydrate, a temporary rate and a target."""

from typing import Any

from controller_core import limits
from controller_core.errors import InvalidInput
from device_adapters.nightscout.fields import Document, is_blank, optional, refuse_future, text, time_of
from device_adapters.nightscout.identity import is_deleted
from device_adapters.nightscout.long_acting import long_acting_u
from device_adapters.nightscout.targets import override_of
from device_adapters.nightscout.translation import (
    Bolus,
    Delivery,
    Meal,
    PercentBasal,
    Record,
    Suspension,
    Translation,
)

MAX_PRE_BOLUS_MIN = 120.0
MAX_PERCENT = 900.0  # No pump runs more than ten times its schedule.
SUSPENDS = ("suspend pump", "pump suspend", "pumpsuspend", "basal suspension")
RESUMES = ("resume pump", "pump resume", "pumpresume", "basal resume", "temp basal end")
TRIO_PUMP_NOTES = ("PumpSuspend", "PumpResume")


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

    records: list[Record] = []
    problems: list[str] = []
    for part in (_bolus, _meal, _basal, override_of):
        try:
            if (record := part(treatment, time_s)) is not None:
                if isinstance(record, Meal):
                    refuse_future("created_at", record.time_s, now_s, limits.MAX_MEAL_AHEAD_S)
                else:
                    refuse_future("created_at", time_s, now_s, limits.MAX_FUTURE_S)
                records.append(record)
        except InvalidInput as error:
            problems.append(str(error))
    if long_acting_u(treatment):
        problems.append("insulin: a long-acting injection is not a bolus")
    unused = None if records or problems else _unused(treatment)
    return Translation(time_s, tuple(records), "; ".join(dict.fromkeys(problems)) or None, unused)


def _unused(treatment: Document) -> str:
    return "finger stick" if text(treatment, "eventType") == "BG Check" else "no insulin, meal or target"


def _bolus(treatment: Document, time_s: float) -> Bolus | None:
    if text(treatment, "type").upper() == "PRIMING":  # It filled the tubing, not the person.
        return None
    units = (optional(treatment, "insulin", 0, limits.MAX_BOLUS_U) or 0.0) - long_acting_u(treatment)
    if text(treatment, "eventType") == "Combo Bolus":
        # The extended part counts whole from its start, which errs toward more insulin on board.
        extended_u_per_h = optional(treatment, "relative", 0, limits.MAX_BOLUS_U) or 0.0
        units += extended_u_per_h * (_duration_min(treatment) or 0.0) / 60
        if units > limits.MAX_BOLUS_U:
            raise InvalidInput("relative", f"makes a bolus of over {limits.MAX_BOLUS_U:g} U")
    return Bolus(time_s, units) if (units := round(units, 6)) > 0 else None


def _meal(treatment: Document, time_s: float) -> Meal | None:
    if not (carbs_g := optional(treatment, "carbs", 0, limits.MAX_CARBS_G)):
        return None
    wait_min = optional(treatment, "preBolus", -MAX_PRE_BOLUS_MIN, MAX_PRE_BOLUS_MIN) or 0.0
    return Meal(time_s + 60 * wait_min, carbs_g)


def _duration_min(treatment: Document) -> float | None:
    return optional(treatment, "duration", 0, limits.MAX_DELIVERY_MIN)


def _basal(treatment: Document, time_s: float) -> Delivery | PercentBasal | Suspension | None:
    kind = text(treatment, "eventType").lower()
    if kind == "note" and text(treatment, "notes") in TRIO_PUMP_NOTES:
        kind = text(treatment, "notes").lower()
    if kind in RESUMES:
        return Delivery(time_s, 0.0, 0.0)
    if kind in SUSPENDS:
        duration_min = _duration_min(treatment)
        return Delivery(time_s, 0.0, duration_min) if duration_min else Suspension(time_s)
    if kind not in ("temp basal", "temp basal start"):
        return None

    given = next(
        (name for name in ("absolute", "percent", "rate") if not is_blank(treatment.get(name))), None
    )
    duration_min = _duration_min(treatment)
    if not duration_min and text(treatment, "reason").lower() == "suspend":
        return Suspension(time_s)
    if duration_min == 0:
        return Delivery(time_s, 0.0, 0.0)
    if duration_min is None:
        raise InvalidInput("duration", "is missing; 0 ends a temporary basal")
    if given is None:
        raise InvalidInput("absolute", "is blank, and so is percent: the rate is unknown, not zero")
    if given == "percent":
        percent = optional(treatment, "percent", -100, MAX_PERCENT) or 0.0
        if percent == -100:
            return Delivery(time_s, 0.0, duration_min)
        return PercentBasal(time_s, 1 + percent / 100, duration_min)
    if given == "rate" and text(treatment, "temp").lower().startswith("percent"):
        raise InvalidInput("rate", "could be U/h or a percentage; send absolute or percent")
    return Delivery(time_s, optional(treatment, given, 0, limits.MAX_BASAL_U_PER_H) or 0.0, duration_min)
