"""Tidepool's pump settings: one document from its API, or one for each entry from its export."""

from collections.abc import Sequence

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.local_time import DAY_S
from controller_core.therapy import Schedule, Therapy
from device_adapters.exports.cells import MMOL_L_BELOW, glucose_unit
from device_adapters.exports.formats.flattened import Document, amount, nested
from device_adapters.exports.stamps import instant_s


def therapy_of(parts: Sequence[Document], timezone: str | None) -> Therapy:
    """From the documents of one moment. It is advisory, and its maximum is its highest scheduled rate."""
    basal = _schedule(parts, "basalSchedule", "basalSchedules", "rate")
    if any(nested(part, "units", "carb") == "exchanges" for part in parts):
        raise InvalidInput("carbRatio", "is in exchanges")
    ratio = _schedule(parts, "carbRatio", "carbRatios", "amount")
    isf = _schedule(parts, "insulinSensitivity", "insulinSensitivities", "amount", _mg_dl_per_unit(parts))
    if timezone is None:
        raise InvalidInput("timezone", "is not in the file; give --timezone")
    return Therapy(timezone, basal, isf, ratio, max(basal.values), advisory=True)


def _mg_dl_per_unit(parts: Sequence[Document]) -> float:
    """Some uploads keep the pump's unit beside values turned into mmol/L. The targets give it away."""
    declared = [glucose_unit(str(nested(part, "units", "bg"))) for part in parts]
    if (unit := next(filter(None, declared), None)) is None:
        raise InvalidInput("units", "must say mg/dL or mmol/L")
    targets = _entries(parts, "bgTarget", "bgTargets")
    in_mmol = any(
        0 < (amount(entry, end) or 0) < MMOL_L_BELOW for entry in targets for end in ("low", "target")
    )
    return limits.MG_DL_PER_MMOL_L if in_mmol else unit


def _entries(parts: Sequence[Document], single: str, several: str) -> list[Document]:
    """Those of the active schedule."""
    entries: list[Document] = []
    named = {
        str(part["scheduleName"]) for part in parts if f"{single}.start" in part and "scheduleName" in part
    }
    for part in parts:
        active = next(iter(named)) if len(named) == 1 else _active(part, several)
        if isinstance(listed := nested(part, several, active) or nested(part, single), list):
            entries += [entry for entry in listed if isinstance(entry, dict)]
        elif f"{single}.start" in part and str(part.get("scheduleName", active)) == active:
            entries.append({name.removeprefix(f"{single}."): value for name, value in part.items()})
    return entries


def _active(part: Document, several: str) -> str:
    """In automatic mode a Medtronic pump names an empty schedule. If only one is filled, that stands."""
    active, schedules = str(part.get("activeSchedule")), nested(part, several)
    filled = [name for name, entries in schedules.items() if entries] if isinstance(schedules, dict) else []
    if active not in filled and len(filled) > 1:
        raise InvalidInput(several, f"has no {active[:40]!r}, and does not say which of the others is in use")
    return filled[0] if len(filled) == 1 else active


def _schedule(
    parts: Sequence[Document], single: str, several: str, field: str, scale: float = 1.0
) -> Schedule:
    values = {}
    for entry in _entries(parts, single, several):
        start = str(entry.get("start"))  # milliseconds from midnight, or that time on 1 January 1970
        in_1970 = start.startswith("1970-")
        start_s = (
            instant_s(start.replace("1970", "2000", 1)) if in_1970 else (amount(entry, "start") or 0) / 1000
        )
        hour, minute = divmod(int(start_s % DAY_S // 60), 60)
        values[f"{hour:02}:{minute:02}"] = (value := amount(entry, field)) and round(scale * value, 4)
    if not values:
        raise InvalidInput(several, "is missing")
    return Schedule.from_json(several, [{"start": start, "value": value} for start, value in values.items()])
