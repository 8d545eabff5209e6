"""When two records are the same one: within a file, between files, and between a file and the store."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controller_core.readings import usable
from controller_core.records import Columns, Floats, History, Meals, Readings, TempBasals
from device_adapters.exports.found import KINDS, C, sorted_columns
from device_adapters.nightscout.combine import SAME_MEAL_WITHIN_S

# How far two exports may differ on one record, as (seconds, amount). A spreadsheet drops the seconds,
# and mmol/L to one decimal is off by up to 0.9 mg/dL. Basal rates really change within a minute.
SAME_WITHIN = {
    "readings": (59.999, 1.0),
    "meals": (59.999, 1e-6),
    "boluses": (59.999, 1e-6),
    "deliveries": (0.5, 1e-6),
    "overrides": (0.5, 1e-6),
    "meter_readings": (59.999, 1.0),
    "low_treatments": (59.999, 1e-6),
}
# Two sensors on one person agree far better than this, and two people far worse.
_OTHER_PERSON_MG_DL = 25.0
_ENOUGH_TO_COMPARE = 200


def table(columns: Columns) -> Floats:
    return np.column_stack(list(vars(columns).values()))


def without_repeats(history: History, merged: Counter[str]) -> History:
    """One file's records, each once, with every basal rate cut at the next."""
    distinct = {}
    for kind in KINDS:
        columns = getattr(history, kind)
        distinct[kind] = columns[np.diff(table(columns), axis=0, prepend=np.nan).any(axis=1)]
        merged[f"{kind} given twice"] += len(columns) - len(distinct[kind])
    meals = _without_twins(distinct["meals"])
    merged["meals given twice"] += len(distinct["meals"]) - len(meals)
    readings = usable(distinct["readings"], -np.inf, np.inf)
    merged["readings at the time of another, or sent again a minute later"] += len(
        distinct["readings"]
    ) - len(readings)
    deliveries = cut_at_next(distinct["deliveries"], merged)
    overrides = tuple(dict.fromkeys(history.overrides))
    merged["overrides given twice"] += len(history.overrides) - len(overrides)
    kept: dict = distinct | {"readings": readings, "meals": meals, "deliveries": deliveries}
    return History(**kept, overrides=overrides)


def _without_twins(meals: Meals) -> Meals:
    """An app may log one meal both as food and with its bolus."""
    order = np.lexsort((meals.time_s, meals.carbs_g))
    twin = np.zeros(len(meals), dtype=bool)
    twin[order[1:]] = (np.diff(meals.carbs_g[order]) == 0) & (
        np.diff(meals.time_s[order]) <= SAME_MEAL_WITHIN_S
    )
    return meals[~twin]


def cut_at_next(deliveries: TempBasals, merged: Counter[str]) -> TempBasals:
    """Of two that start together the higher counts, as it does in a decision."""
    kept = deliveries[np.diff(deliveries.time_s, append=np.inf) > 0]
    merged["basal rates that start with another"] += len(deliveries) - len(kept)
    room_min = np.diff(kept.time_s, append=np.inf) / 60
    merged["basal rates that overlap the next, and are cut there"] += int(
        (kept.duration_min > room_min + 1e-3).sum()
    )
    return replace(kept, duration_min=np.minimum(kept.duration_min, room_min))


def matches(kind: str, new: Columns, known: Columns) -> NDArray[np.intp]:
    """For each new record, the index of the known one that it repeats, or -1.

    No known meal or bolus stands for two new ones. A reading at the time of a known one repeats it.
    """
    seconds, amount = SAME_WITHIN[kind]
    ours, theirs = table(new), table(known)
    match = np.full(len(new), -1)
    free = np.ones(len(known), dtype=bool)
    for reach_s in (1e-3, seconds):  # exact matches first
        candidate = known.time_s.searchsorted(new.time_s - reach_s)
        end = known.time_s.searchsorted(new.time_s + reach_s, "right")
        waiting = np.flatnonzero((match < 0) & (candidate < end))
        while len(waiting):
            tried = candidate[waiting]
            same = (np.abs(ours[waiting, 1:] - theirs[tried, 1:]) <= amount).all(axis=1) & free[tried]
            if kind == "readings":
                same |= reach_s < 1
            taken, first = np.unique(tried[same], return_index=True)
            winners = waiting[same] if kind == "readings" else waiting[same][first]
            match[winners], free[taken] = candidate[winners], kind == "readings"
            candidate[waiting] += 1
            waiting = waiting[(match[waiting] < 0) & (candidate[waiting] < end[waiting])]
    return match


def unseen(new: History, known: History) -> History:
    """The records of `new` that `known` lacks."""
    parts = {}
    for kind in KINDS:
        columns = getattr(new, kind)
        parts[kind] = columns[matches(kind, columns, getattr(known, kind)) < 0]
    seen = {(override.kind, round(override.start_s), override.target_mg_dl) for override in known.overrides}
    overrides = tuple(o for o in new.overrides if (o.kind, round(o.start_s), o.target_mg_dl) not in seen)
    return History(**parts, overrides=overrides)


def joined(histories: Sequence[History]) -> History:
    parts = {kind: _joined([getattr(history, kind) for history in histories]) for kind in KINDS}
    overrides = [override for history in histories for override in history.overrides]
    return History(**parts, overrides=tuple(sorted(overrides, key=lambda override: override.start_s)))


def _joined(parts: Sequence[C]) -> C:
    filled = [part for part in parts if len(part)] or parts[:1]
    if len(filled) == 1:
        return filled[0]
    return sorted_columns(type(parts[0]), np.concatenate([table(part) for part in filled]))


def disagree(new: Readings, known: Readings) -> bool:
    """Whether two sets of readings cover the same hours and cannot both be one person's."""
    if not len(known):
        return False
    nearest = np.minimum(known.time_s.searchsorted(new.time_s - 300), len(known) - 1)
    close = np.abs(known.time_s[nearest] - new.time_s) <= 300
    ours, theirs = new.glucose_mg_dl[close], known.glucose_mg_dl[nearest[close]]
    differences = ours - theirs
    if len(differences) < _ENOUGH_TO_COMPARE:
        return False
    return bool(np.abs(differences - np.median(differences)).mean() > _OTHER_PERSON_MG_DL)


def interleaved(readings: Readings) -> bool:
    """Whether readings within five minutes of each other differ by too much to be one person's."""
    steps = np.diff(readings.glucose_mg_dl)[np.diff(readings.time_s) <= 300]
    return len(steps) >= _ENOUGH_TO_COMPARE and bool(np.abs(steps).mean() > _OTHER_PERSON_MG_DL)
