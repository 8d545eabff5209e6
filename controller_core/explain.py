"""Why `adaptive` asks for a rate, as codes with numbers and plain sentences."""

from functools import lru_cache
from typing import NamedTuple

from controller_core import limits
from controller_core.decision import Case, Reason
from controller_core.predictor.timeline import Scale
from controller_core.records import Floats

# Smaller differences are not worth a sentence.
RATE_SHARE = 0.1
CORRECTION_MG_DL = 10.0
SENSITIVITY_SHARE = 0.15
_ISF_SHARE = 0.1
_TWO_HOURS = 23


class Grounds(NamedTuple):
    """The arrays are for each step ahead, if scheduled basal ran."""

    target_mg_dl: float
    expected_mg_dl: Floats
    cautious_mg_dl: Floats
    correction_mg_dl: Floats
    sensitivity: float
    braked: bool = False  # whether the plan wanted more than the braking distance allows
    last_u_per_h: float | None = None
    personal: bool = True  # whether the correction was learned from this person, and not from the population


def explain(case: Case, rate_u_per_h: float, grounds: Grounds) -> tuple[Reason, ...]:
    target_mg_dl, scheduled_mg_dl, cautious_mg_dl, correction_mg_dl, sensitivity, braked, last, own = grounds
    scheduled = case.therapy.scheduled_u_per_h(case.now_s)
    numbers = {"rate_u_per_h": rate_u_per_h, "scheduled_u_per_h": scheduled, "target_mg_dl": target_mg_dl}
    if rate_u_per_h > (1 + RATE_SHARE) * scheduled:
        step = int(scheduled_mg_dl.argmax())
        code, glucose = "raise", float(scheduled_mg_dl[step])
        message = "Basal is raised: on the schedule, glucose would be {:.0f} mg/dL in {} min."
    elif rate_u_per_h < (1 - RATE_SHARE) * scheduled:
        step = int(cautious_mg_dl.argmin())
        code, glucose = "cut", float(cautious_mg_dl[step])
        message = "Basal is cut: on the schedule, a cautious forecast has {:.0f} mg/dL in {} min."
    else:
        step = _TWO_HOURS
        code, glucose = "hold", float(scheduled_mg_dl[step])
        message = "Basal stays near the schedule: glucose is expected at {:.0f} mg/dL in {} min."
    glucose = min(max(glucose, limits.SENSOR_LOW_MG_DL), limits.SENSOR_HIGH_MG_DL)
    minutes = 5 * (step + 1)
    numbers |= {"forecast_mg_dl": round(glucose, 1), "forecast_min": minutes}
    if braked and code == "cut":
        message = "Basal is cut by the brake."
    reasons = [Reason(code, message.format(glucose, minutes), numbers)]

    if braked:
        message = "The brake set the rate: with more, stopping basal might come too late to prevent a low."
        reasons.append(Reason("brake", message, {"brake_u_per_h": rate_u_per_h}))
    elif code != "hold" and last is not None and _returning(last, rate_u_per_h, scheduled):
        message = "The rate is on its way back to the schedule, and changes gradually."
        reasons.append(Reason("gradual", message, {"last_u_per_h": round(last, 3)}))
    if target_mg_dl != case.therapy.target_mg_dl:
        message = f"The target is {target_mg_dl:.0f} mg/dL for now."
        reasons.append(Reason("temporary_target", message, {"target_mg_dl": target_mg_dl}))
    correction = float(correction_mg_dl[_TWO_HOURS])
    if abs(correction) >= CORRECTION_MG_DL:
        way = "higher" if correction > 0 else "lower"
        whose = "" if own else "other people's "
        message = (
            f"At times like this, {whose}glucose has run {abs(correction):.0f} mg/dL {way} two hours on."
        )
        reasons.append(Reason("learned_pattern", message, {"correction_mg_dl": round(correction, 1)}))
    if abs(sensitivity - 1) >= SENSITIVITY_SHARE:
        message = f"The readings suggest that insulin has {sensitivity:.0%} of its usual effect."
        reasons.append(Reason("sensitivity", message, {"sensitivity": round(sensitivity, 3)}))
    return tuple(reasons)


def _returning(last: float, rate: float, scheduled: float) -> bool:
    """Has the rate moved toward the schedule by enough to mention, without reaching it?"""
    return (last - rate) * (rate - scheduled) > 0 and abs(last - rate) > RATE_SHARE * scheduled


@lru_cache(maxsize=4096)
def _doubts_of_isf(stated: Scale) -> tuple[Reason, ...]:
    believed = stated._believed().isf_mg_dl_per_u
    if believed < (1 + _ISF_SHARE) * stated.isf_mg_dl_per_u:
        return ()
    message = (
        "The ISF is unusually small beside the basal rate and the carb ratio. "
        f"Until a model is learned, a unit counts as {believed:.0f} mg/dL."
    )
    return (Reason("isf_doubted", message, {"isf_mg_dl_per_u": round(believed, 1)}),)


def _faded(trust: float) -> Reason:
    message = (
        f"The learned model is old or has stopped predicting, so it counts for {trust:.0%}, "
        "and the pump's settings for the rest."
    )
    return Reason("model_faded", message, {"trust": trust})
