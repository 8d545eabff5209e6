"""Profiles: the pump's schedules, which become a therapy."""

import re
from dataclasses import replace
from functools import cache
from typing import Any
from zoneinfo import available_timezones

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.therapy import Schedule, Therapy
from device_adapters.nightscout.fields import Document, as_float, checked, text
from device_adapters.nightscout.targets import PLAUSIBLE_TARGET_MG_DL, within_our_range

MAX_VALUE = 10_000.0  # Only keeps arithmetic finite; a therapy checks its own ranges.


def translate_profile(profile: Any, current: Therapy | None = None) -> Therapy:
    """`current` with the profile's schedules, zone and target. Raises InvalidInput if it is to be set aside.

    A profile may lower the maximum basal and never raises it. Without `current` the therapy is advisory
    and its maximum is the highest scheduled rate.
    """
    if not isinstance(profile, dict):
        raise InvalidInput("profile", "is not a JSON object")
    chosen = _chosen(profile)
    to_mg_dl = _mg_dl_per_unit(text(chosen, "units") or text(profile, "units"))
    zone = text(chosen, "timezone") or (current.timezone if current else "")
    basal = _schedule(chosen, "basal")
    settings: dict[str, Any] = {
        "timezone": _zones().get(zone.lower(), zone[:64]),
        "basal_u_per_h": basal,
        "isf_mg_dl_per_u": _schedule(chosen, "sens", to_mg_dl),
        "carb_ratio_g_per_u": _schedule(chosen, "carbratio"),
    }
    if "target_low" in chosen or "target_high" in chosen:
        settings["target_mg_dl"] = _target_mg_dl(chosen, to_mg_dl)
    highest = max(basal.values)
    if current is None:
        return Therapy(**settings, max_basal_u_per_h=highest, advisory=True)
    if highest > current.max_basal_u_per_h:
        problem = f"{highest:g} U/h is over the maximum basal, which only PUT /therapy can raise"
        raise InvalidInput("basal", problem)
    loop = profile.get("loopSettings")
    stated = as_float(loop.get("maximumBasalRatePerHour")) if isinstance(loop, dict) else None
    if stated is not None and highest <= stated < current.max_basal_u_per_h:
        settings["max_basal_u_per_h"] = stated
    return replace(current, **settings)


def _chosen(profile: Document) -> Document:
    store = profile.get("store")
    if store is None and "basal" in profile:  # The oldest form has no store.
        return profile
    if isinstance(store, dict):
        name = profile.get("defaultProfile")
        chosen = store.get(name) if isinstance(name, str) else None
        if chosen is None and len(store) == 1:
            (chosen,) = store.values()
        if isinstance(chosen, dict):
            return chosen
    raise InvalidInput("defaultProfile", "does not name a profile in store")


def _mg_dl_per_unit(units: str) -> float:
    if units.lower().startswith("mmol"):
        return limits.MG_DL_PER_MMOL_L
    if units.lower().startswith("mg"):
        return 1.0
    raise InvalidInput("units", "must say mg/dl or mmol, or sens cannot be read")


@cache
def _zones() -> dict[str, str]:
    """Loop writes ETC/GMT+5 for Etc/GMT+5."""
    return {zone.lower(): zone for zone in available_timezones()}


def _schedule(profile: Document, field: str, scale: float = 1.0) -> Schedule:
    listed = profile.get(field)
    if not isinstance(listed, list):
        listed = [{"time": "00:00", "value": listed}]
    entries = []
    for entry in listed:
        if not isinstance(entry, dict):
            raise InvalidInput(field, "each entry needs a time and a value")
        value = round(scale * checked(field, entry.get("value"), 0, MAX_VALUE), 6)
        entries.append({"start": _start(field, entry), "value": value})
    return Schedule.from_json(field, entries)


def _start(field: str, entry: Document) -> str:
    if clock := re.fullmatch(r"(\d?\d):(\d\d)(:00)?", text(entry, "time")):
        return f"{clock[1]:0>2}:{clock[2]}"
    minute = int(checked(f"{field}.timeAsSeconds", entry.get("timeAsSeconds"), 0, 86_399)) // 60
    return f"{minute // 60:02}:{minute % 60:02}"


def _target_mg_dl(profile: Document, to_mg_dl: float) -> float:
    """A therapy has one target for the whole day: the highest middle of the range, which doses least."""
    low, high = (_schedule(profile, field, to_mg_dl) for field in ("target_low", "target_high"))
    for field, schedule in (("target_low", low), ("target_high", high)):
        for value in schedule.values:
            checked(f"{field} in mg/dL", value, *PLAUSIBLE_TARGET_MG_DL)
    return within_our_range(
        max((low.at(start) + high.at(start)) / 2 for start in low.starts_s + high.starts_s)
    )
