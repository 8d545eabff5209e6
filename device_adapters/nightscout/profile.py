"""Profiles: the pump's schedules, which become a therapy."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from typing import Any
from zoneinfo import available_timezones

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.local_time import utc_offset_s
from controller_core.therapy import Schedule, Therapy
from device_adapters.nightscout._overrides import PLAUSIBLE_TARGET_MG_DL, within_our_range
from device_adapters.nightscout.fields import Document, as_float, checked, text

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
        "timezone": _zone(zone, current),
        "basal_u_per_h": basal,
        "isf_mg_dl_per_u": _schedule(chosen, "sens", to_mg_dl),
        "carb_ratio_g_per_u": _schedule(chosen, "carbratio"),
    }
    if _has_targets(profile):
        targets = {start_s: within_our_range(mg_dl) for start_s, mg_dl in _middles(chosen, to_mg_dl).items()}
        schedule = Schedule(tuple(targets), tuple(targets.values()))
        settings["target_mg_dl"] = max(schedule.values)
        settings["target_schedule"] = schedule if len(set(schedule.values)) > 1 else None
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


def _zone(name: str, current: Therapy | None) -> str:
    """Apple and Java write a fixed offset as GMT+0530 or GMT+05:30. Gives a zone that keeps it."""
    parts = re.fullmatch(r"(?:GMT|UTC)([+-])(\d?\d)(?::?([0-5]\d))?", name, re.IGNORECASE | re.ASCII)
    if parts is None or name.lower() in _zones():
        return _zones().get(name.lower(), name[:64])
    offset_s = int(f"{parts[1]}1") * (3600 * int(parts[2]) + 60 * int(parts[3] or 0))
    year = datetime.now(UTC).year
    seasons_s = [datetime(year, month, 15, tzinfo=UTC).timestamp() for month in (1, 4, 7)]
    likely = [f"Etc/GMT{-offset_s // 3600:+}"] if offset_s % 3600 == 0 else []
    for zone in (
        *([current.timezone] if current else []),
        *likely,
        "Asia/Kolkata",
        *sorted(_zones().values()),
    ):
        if zone.lower() in _zones() and all(utc_offset_s(zone, time_s) == offset_s for time_s in seasons_s):
            return zone
    raise InvalidInput("timezone", f"no zone is {name} all year; send a name such as America/St_Johns")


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


def _has_targets(profile: Document) -> bool:
    """tconnectsync sends the sensor's alarm levels in their place."""
    chosen = _chosen(profile)
    return ("target_low" in chosen or "target_high" in chosen) and "tconnectsync" not in text(
        profile, "enteredBy"
    )


def _middles(profile: Document, to_mg_dl: float) -> dict[int, float]:
    """The middle of the target range, by the second of the day from which it holds."""
    low, high = (_schedule(profile, field, to_mg_dl) for field in ("target_low", "target_high"))
    for field, schedule in (("target_low", low), ("target_high", high)):
        for value in schedule.values:
            checked(f"{field} in mg/dL", value, *PLAUSIBLE_TARGET_MG_DL)
    return {
        start_s: (low.at(start_s) + high.at(start_s)) / 2 for start_s in sorted(low.starts_s + high.starts_s)
    }


def _notice(profile: Document) -> str | None:
    """What `translate_profile` does not take as it was sent, of a profile that it accepts."""
    chosen = _chosen(profile)
    if not _has_targets(profile):
        return (
            "target_low: this app sends alarm levels here, so the target stays"
            if "target_low" in chosen
            else None
        )
    middles = _middles(chosen, _mg_dl_per_unit(text(chosen, "units") or text(profile, "units"))).values()
    if any(within_our_range(mg_dl) != round(mg_dl, 1) for mg_dl in middles):
        return "target_low: targets are held within {:g} to {:g} mg/dL".format(*limits.TARGET_RANGE_MG_DL)
    return None
