"""The insulin and the food of a treatment. `notices` gathers what is not used as it was sent."""

import math
import re
from collections.abc import Iterator

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.pieces import PIECE_MIN
from device_adapters.nightscout.fields import Document, as_float, duration_min, is_blank, optional, text
from device_adapters.nightscout.long_acting import long_acting_u
from device_adapters.nightscout.translation import Bolus, ExtendedBolus, Food, LessFood, Meal

MAX_PRE_BOLUS_MIN = 120.0
# Loop's usual absorption time, which is about that of our ordinary meal. Only what exceeds it is a duration.
USUAL_ABSORPTION_MIN = 180.0
# On any other event, `duration` is that of a rate, a target or the like.
_OWN_DURATION = re.compile(r"(^|.*bolus|carb correction|<none>|smb|external insulin)$")
_FOR_A_LOW = re.compile(r"\b(hypo(glyc\w*)?|rescue|low(?![- ]?(carb|fat|gi|sugar|cal)))\b", re.IGNORECASE)


def insulin_of(treatment: Document, time_s: float, notices: list[str]) -> Iterator[Bolus | ExtendedBolus]:
    if text(treatment, "type").upper() == "PRIMING":
        notices.append("insulin: priming fills the tubing and not the person, so it is not counted")
        return
    units = (optional(treatment, "insulin", 0, limits.MAX_BOLUS_U) or 0.0) - long_acting_u(treatment)
    kind = text(treatment, "eventType").lower()
    minutes = as_float(treatment.get("duration")) or 0.0
    # Where food and insulin share one duration, insulin that counts at once leads to less insulin.
    is_square = text(treatment, "type").lower() == "square" or not as_float(treatment.get("carbs"))
    later_u = units if is_square and minutes > PIECE_MIN and _OWN_DURATION.match(kind) else 0.0
    now_u = units - later_u
    if kind == "combo bolus":
        now_u, later_u = _combo(treatment, units, minutes, notices)
    if later_u and not PIECE_MIN < (minutes := _minutes(treatment)) <= limits.MAX_DURATION_MIN:
        if not 0 < minutes <= PIECE_MIN:
            notices.append("duration: is missing or over a day, so the whole bolus counts from its start")
        now_u, later_u = now_u + later_u, 0.0
    if now_u + later_u > limits.MAX_BOLUS_U:
        raise InvalidInput("relative", f"makes a bolus of over {limits.MAX_BOLUS_U:g} U")
    if (now_u := round(now_u, 6)) > 0:
        yield Bolus(time_s, now_u)
    if (later_u := round(later_u, 6)) > 0:
        yield ExtendedBolus(time_s, later_u, minutes)


def _combo(treatment: Document, units: float, minutes: float, notices: list[str]) -> tuple[float, float]:
    """The units at once, and those that are spread out. A rate wins over a total, as a cancel shortens it."""
    parts = {name: as_float(treatment.get(name)) for name in ("relative", "enteredinsulin", "splitNow")}
    if any(not is_blank(treatment.get(name)) and (part is None or part < 0) for name, part in parts.items()):
        notices.append("relative, enteredinsulin or splitNow: is no amount, so it is left out")
    u_per_h, entered_u, percent_now = (None if part is None or part < 0 else part for part in parts.values())
    if not (u_per_h or entered_u):  # `insulin` is all of it
        entered_u, units, percent_now = units, 0.0, percent_now if minutes > 0 else 100.0
    now_u = units or (entered_u or 0.0) * min(percent_now or 0.0, 100.0) / 100
    if u_per_h and (minutes := _minutes(treatment)):
        return now_u, u_per_h * minutes / 60
    if not entered_u:
        notices.append("relative: has no duration, so how much it gave is unknown")
    return now_u, max((entered_u or 0.0) - now_u, 0.0)


def _minutes(treatment: Document) -> float:
    """An unreadable duration must not hide the insulin."""
    try:
        return duration_min(treatment) or 0.0
    except InvalidInput:
        return 0.0


def food_of(treatment: Document, time_s: float, notices: list[str]) -> Iterator[Meal | Food | LessFood]:
    if any(as_float(treatment.get(name)) for name in ("fat", "protein")):
        notices.append("fat and protein: are not counted")
    if not (carbs_g := optional(treatment, "carbs", -limits.MAX_CARBS_G, limits.MAX_CARBS_G)):
        return
    if carbs_g < 0:
        notices.append("carbs: is negative, so it is taken off the meals uploaded for the six hours before")
        yield LessFood(time_s, -carbs_g)
        return
    time_s += 60 * (optional(treatment, "preBolus", -MAX_PRE_BOLUS_MIN, MAX_PRE_BOLUS_MIN) or 0.0)
    kind, minutes = text(treatment, "eventType").lower(), 0.0
    if _OWN_DURATION.match(kind) and kind != "combo bolus":
        minutes = duration_min(treatment) or 0.0
        minutes = minutes / 60_000 if minutes >= 60_000 else minutes  # AndroidAPS once sent milliseconds
    minutes = max(minutes, (optional(treatment, "absorptionTime", 0, math.inf) or 0.0) - USUAL_ABSORPTION_MIN)
    if minutes > limits.MAX_DURATION_MIN:
        notices.append("duration: is over a day, so the food is spread over one day")
    minutes = min(minutes, limits.MAX_DURATION_MIN) if minutes > PIECE_MIN else 0.0
    treats_low = any(_FOR_A_LOW.search(text(treatment, name)) for name in ("foodType", "notes", "reason"))
    if treats_low:
        notices.append("carbs: its note speaks of a low, so it is taken to treat one and draws no insulin")
    yield Food(time_s, carbs_g, minutes, treats_low) if minutes or treats_low else Meal(time_s, carbs_g)
