"""Override records as the spans in which they were in force.

An insulin override and a target (or exercise) run side by side. So do the person's own and an app's, and then
the one that gives less insulin counts.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

from sqlalchemy import Row

from controller_core.records import Override, OverrideKind
from controller_core.therapy import Therapy

# The `detail` of a record of no duration that ends suspensions and nothing else.
RESUME = "suspend"
UPLOADED = "nightscout"  # the `source` of what an app has sent
_INSULIN = "insulin"


def override_detail(kind: str, insulin_percent: float | None) -> str:
    """A record's `detail`: the kind, and for an insulin override its percentage, as in "insulin 130.0"."""
    return kind if insulin_percent is None else f"{kind} {float(insulin_percent)}"


def kind_and_percent(detail: str | None) -> tuple[str, float | None]:
    kind, _, percent = (detail or "").partition(" ")
    return kind, float(percent) if percent and kind == _INSULIN else None


def overrides_of(rows: Sequence[Row[Any]]) -> list[tuple[Override, bool]]:
    """Each with whether an app sent it. `rows` are records with `added` and `source`, oldest first.

    A suspension ends early only by a resume that was sent after it. Any other ends where the next of its sort
    begins, though an app's ends none of the person's own.
    """
    overrides = []
    # Going back in time: where the next record begins, by (is of insulin, ends an app's), and the resumes.
    next_s: dict[tuple[bool, bool], float] = {}
    resumes: list[Row[Any]] = []
    for row in reversed(rows):
        (kind, percent), uploaded = kind_and_percent(row.detail), row.source == UPLOADED
        if row.duration_min:
            cut_s = next_s.get((kind == _INSULIN, uploaded), math.inf)
            if kind == "suspend":
                after = (
                    one for one in reversed(resumes) if (one.added, one.time_s) > (row.added, row.time_s)
                )
                cut_s = next((one.time_s for one in after), math.inf)
            end_s = min(row.time_s + 60 * row.duration_min, cut_s)
            overrides.append(
                (Override(cast(OverrideKind, kind), row.time_s, end_s, row.amount, percent), uploaded)
            )
        elif row.detail in (None, RESUME):
            while resumes and resumes[-1].added < row.added:
                resumes.pop()
            resumes.append(row)
        if row.duration_min or row.detail != RESUME:
            for of_insulin in (False, True) if row.detail is None else (kind == _INSULIN,):
                next_s |= {(of_insulin, whose): row.time_s for whose in {True, uploaded}}
    return overrides[::-1]


def followed(
    overrides: Sequence[tuple[Override, bool]], dosing_from: Callable[[float], tuple[float, Therapy] | None]
) -> tuple[Override, ...]:
    """What the loop goes by. `dosing_from` gives the first time from then on at which it doses, and how."""
    own = [one for one, uploaded in overrides if not uploaded]
    apps = [
        part
        for one, uploaded in overrides
        if uploaded
        for part in _while_allowed(one, dosing_from(one.start_s))
    ]
    if not (own and apps):
        return tuple(own or apps)
    sorts = [
        [one for one in own + apps if one.kind in kinds] for kinds in ((_INSULIN,), ("exercise", "target"))
    ]
    suspensions = [one for one in own if one.kind == "suspend"]
    return tuple(sorted([*suspensions, *_least(sorts[0]), *_least(sorts[1])], key=lambda one: one.start_s))


def asks_for_more(override: Override, therapy: Therapy) -> bool:
    return override != _without_more(override, therapy)


def _without_more(override: Override, therapy: Therapy) -> Override | None:
    if override.target_mg_dl is not None and override.target_mg_dl < therapy.target_at(override.start_s):
        if override.kind == "target":
            return None
        override = replace(override, target_mg_dl=None)
    if (override.insulin_percent or 0) > 100:
        return replace(override, insulin_percent=100.0) if override.target_mg_dl else None
    return override


def _while_allowed(override: Override, dosing: tuple[float, Therapy] | None) -> Iterable[Override]:
    """An app's wish for more insulin is followed only until the loop doses."""
    if dosing is None or dosing[0] >= override.end_s or not asks_for_more(override, dosing[1]):
        return [override]
    parts = (
        replace(override, end_s=dosing[0]),
        _without_more(replace(override, start_s=dosing[0]), dosing[1]),
    )
    return [part for part in parts if part and part.start_s < part.end_s]


def _least(overrides: list[Override]) -> list[Override]:
    """Of those that overlap, at each moment the one that gives least insulin."""
    waiting, running, parts = (
        sorted(overrides, key=lambda one: -one.start_s),
        list[Override](),
        list[Override](),
    )
    last = None
    for start_s, end_s in pairwise(
        sorted({edge_s for one in overrides for edge_s in (one.start_s, one.end_s)})
    ):
        while waiting and waiting[-1].start_s <= start_s:
            running.append(waiting.pop())
        running = [one for one in running if one.end_s > start_s]
        least = min(running, key=lambda one: (one.insulin_percent or 100, -one.aim_mg_dl), default=None)
        if least:
            parts.append(
                replace(least, start_s=parts.pop().start_s if least is last else start_s, end_s=end_s)
            )
        last = least
    return parts
