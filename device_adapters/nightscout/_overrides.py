"""Temporary targets, exercise, and changes of insulin need. `notices` gathers what is not used as sent."""

from collections.abc import Iterator
from typing import Any

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import Override
from device_adapters.nightscout.fields import (
    Document,
    as_float,
    checked,
    duration_min,
    is_blank,
    optional,
    text,
)
from device_adapters.nightscout.translation import LowTreated

# No target is this low in mg/dL or this high in mmol/L, whatever unit the document declares.
MMOL_UNDER = 20.0
PLAUSIBLE_TARGET_MG_DL = (60.0, 400.0)
_MAX_SCALE = 10.0
_IAPS_HYPO = "📉"


def overrides_of(treatment: Document, time_s: float, notices: list[str]) -> Iterator[Override | LowTreated]:
    """An override that ends as it starts cancels the app's own override of that sort."""
    kind = text(treatment, "eventType").lower()
    target_ends, need_ends = (
        Override("target", time_s, time_s),
        Override("insulin", time_s, time_s, None, 100.0),
    )
    if kind == "temporary target cancel":
        yield target_ends
    elif kind == "temporary override cancel":
        yield from (target_ends, need_ends)
    elif kind == "profile switch":
        yield _profile_switch(treatment, time_s, notices) or need_ends
    elif kind in ("temporary target", "temporary override", "exercise"):
        minutes = duration_min(treatment)
        if text(treatment, "durationType") == "indefinite" and not minutes:
            minutes = float("inf")
        if kind == "exercise" and not minutes:
            notices.append("duration: is missing, so the exercise changes nothing")
        elif minutes is None:
            raise InvalidInput("duration", "is missing; 0 ends a temporary target")
        elif minutes == 0:
            yield from (target_ends, need_ends) if kind == "temporary override" else (target_ends,)
        else:
            read = {"exercise": _exercise, "temporary target": _target}.get(kind, _loop_override)
            yield from filter(None, [read(treatment, time_s, _end_s(time_s, minutes, notices), notices)])
            if "hypo" in text(treatment, "reason").lower() or text(treatment, "notes") == _IAPS_HYPO:
                yield LowTreated(time_s)


def _target(treatment: Document, start_s: float, end_s: float, notices: list[str]) -> Override:
    ends = [_target_mg_dl(field, treatment.get(field)) for field in ("targetBottom", "targetTop")]
    return Override("target", start_s, end_s, _middle_mg_dl(ends, notices))


def _exercise(treatment: Document, start_s: float, end_s: float, notices: list[str]) -> Override:
    """Trio and iAPS send every override under this type. Only iAPS may give its percentage, as the note."""
    app, percent = text(treatment, "enteredBy").lower(), as_float(text(treatment, "notes"))
    if "iaps" in app and percent:
        return Override("insulin", start_s, end_s, None, _percent(percent, notices))
    if "trio" in app or "iaps" in app or "freeaps" in app:
        notices.append(
            "eventType: this app sends every override as Exercise, without its percentage or target, so "
            f"it is assumed to ask for less insulin, with a target of {limits.EXERCISE_TARGET_MG_DL:g} mg/dL"
        )
    return Override("exercise", start_s, end_s)


def _loop_override(treatment: Document, start_s: float, end_s: float, notices: list[str]) -> Override | None:
    target_mg_dl = None
    if not is_blank(ends := treatment.get("correctionRange")):
        if not isinstance(ends, list) or len(ends) != 2:
            raise InvalidInput("correctionRange", "must be a list of two targets")
        target_mg_dl = _middle_mg_dl([_target_mg_dl("correctionRange", end) for end in ends], notices)
    scale = optional(treatment, "insulinNeedsScaleFactor", 0, _MAX_SCALE)
    if scale not in (None, 1):
        return Override("insulin", start_s, end_s, target_mg_dl, _percent(100 * (scale or 0), notices))
    return None if target_mg_dl is None else Override("target", start_s, end_s, target_mg_dl)


def _profile_switch(treatment: Document, time_s: float, notices: list[str]) -> Override | None:
    percent = optional(treatment, "percentage", 0, 100 * _MAX_SCALE)
    if percent in (None, 100) or treatment.get("profileJson") or as_float(treatment.get("timeshift")):
        notices.append(
            "profile: the named profile and its time shift are not switched to; only a percentage is"
        )
    if percent is None or percent == 100:
        return None
    end_s = _end_s(time_s, duration_min(treatment) or float("inf"), notices)
    return Override("insulin", time_s, end_s, None, _percent(percent, notices))


def _end_s(start_s: float, minutes: float, notices: list[str]) -> float:
    if minutes > limits.MAX_OVERRIDE_MIN:
        notices.append(
            f"duration: an override ends after {limits.MAX_OVERRIDE_MIN / 1440:g} days at the latest"
        )
    return start_s + 60 * min(minutes, limits.MAX_OVERRIDE_MIN)


def _percent(percent: float, notices: list[str]) -> float:
    lowest, highest = limits.INSULIN_PERCENT_RANGE
    if not lowest <= percent <= highest:
        notices.append(f"percentage: is held within {lowest:g} to {highest:g}%")
    return round(min(max(percent, lowest), highest), 1)


def _target_mg_dl(field: str, value: Any) -> float:
    target = checked(field, value, 0, float("inf"))
    scale = limits.MG_DL_PER_MMOL_L if target < MMOL_UNDER else 1.0
    return checked(field, scale * target, *PLAUSIBLE_TARGET_MG_DL)


def _middle_mg_dl(ends: list[float], notices: list[str]) -> float:
    middle = sum(ends) / 2
    if within_our_range(middle) != round(middle, 1):
        notices.append("target: is held within {:g} to {:g} mg/dL".format(*limits.TARGET_RANGE_MG_DL))
    return within_our_range(middle)


def within_our_range(target_mg_dl: float) -> float:
    """Other loops allow a wider range. Dropping a high target would dose more than the nearest one."""
    lowest, highest = limits.TARGET_RANGE_MG_DL
    return round(min(max(target_mg_dl, lowest), highest), 1)
