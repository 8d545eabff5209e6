"""Temporary targets, Loop's overrides and exercise."""

import math
from typing import Any

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import Override
from device_adapters.nightscout.fields import Document, checked, is_blank, optional, text

# No target is this low in mg/dL or this high in mmol/L, whatever unit the document declares.
MMOL_UNDER = 20.0
PLAUSIBLE_TARGET_MG_DL = (60.0, 300.0)


def override_of(treatment: Document, time_s: float) -> Override | None:
    """An override that ends as it starts cancels the one in force."""
    kind = text(treatment, "eventType").lower()
    if kind == "temporary target cancel":
        return Override("target", time_s, time_s)
    if kind not in ("temporary target", "temporary override", "exercise"):
        return None
    duration_min = optional(treatment, "duration", 0, math.inf)
    if text(treatment, "durationType") == "indefinite" and not duration_min:
        duration_min = limits.MAX_OVERRIDE_MIN
    if kind == "exercise" and not duration_min:
        return None
    if duration_min is None:
        raise InvalidInput("duration", "is missing; 0 ends a temporary target")
    if duration_min == 0:
        return Override("target", time_s, time_s)

    end_s = time_s + 60 * min(duration_min, limits.MAX_OVERRIDE_MIN)
    if kind == "exercise":
        return Override("exercise", time_s, end_s)
    if kind == "temporary target":
        ends = [_target_mg_dl(field, treatment.get(field)) for field in ("targetBottom", "targetTop")]
        return Override("target", time_s, end_s, within_our_range(sum(ends) / 2))
    return _loop_override(treatment, time_s, end_s)


def _loop_override(treatment: Document, start_s: float, end_s: float) -> Override | None:
    """Less insulin becomes exercise. A wish for more insulin is not followed."""
    target_mg_dl = None
    if not is_blank(ends := treatment.get("correctionRange")):
        if not isinstance(ends, list) or len(ends) != 2:
            raise InvalidInput("correctionRange", "must be a list of two targets")
        target_mg_dl = within_our_range(sum(_target_mg_dl("correctionRange", end) for end in ends) / 2)
    scale = optional(treatment, "insulinNeedsScaleFactor", 0, math.inf)
    if scale is not None and scale < 1:
        return Override("exercise", start_s, end_s, target_mg_dl)
    return None if target_mg_dl is None else Override("target", start_s, end_s, target_mg_dl)


def _target_mg_dl(field: str, value: Any) -> float:
    target = checked(field, value, 0, math.inf)
    scale = limits.MG_DL_PER_MMOL_L if target < MMOL_UNDER else 1.0
    return checked(field, scale * target, *PLAUSIBLE_TARGET_MG_DL)


def within_our_range(target_mg_dl: float) -> float:
    """Other loops allow a wider range. Dropping a high target would dose more than the nearest one."""
    lowest, highest = limits.TARGET_RANGE_MG_DL
    return round(min(max(target_mg_dl, lowest), highest), 1)
