"""The records of many treatments as one history: repeats count once, and rates are in U/h."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from controller_core import limits
from controller_core.pieces import in_pieces
from controller_core.records import Boluses, Meals, Override
from controller_core.therapy import Therapy
from device_adapters.nightscout.translation import (
    Bolus,
    Delivery,
    ExtendedBolus,
    Food,
    LessFood,
    LowTreated,
    Meal,
    NightscoutRecord,
    PercentBasal,
    Suspension,
)

# Apps report one meal under two event types, stamped up to a minute apart. Missing a real twin doses less.
SAME_MEAL_WITHIN_S = 60.0
# Missing a real bolus doses more, so twins must be closer than a pump can give two.
SAME_BOLUS_WITHIN_S = 2.0
# A resume may have been lost. Believing in the suspension for longer would hide insulin that ran.
UNENDED_SUSPENSION_MIN = 120.0

# AndroidAPS and iAPS log a treated low as food and an override, at nearly the same time.
_SAME_LOW_WITHIN_S = 10 * 60.0
# Older food has been absorbed, so a negative amount cannot be about it.
_LESS_FOOD_REACH_S = 6 * 3600.0

Amount = TypeVar("Amount", Meal, Bolus, Food, ExtendedBolus)
Basal = Delivery | PercentBasal | Suspension


class Combined(NamedTuple):
    """Each list is oldest first. Deliveries keep their declared length: a later one cuts an earlier one."""

    meals: list[Meal]
    boluses: list[Bolus]
    deliveries: list[Delivery]
    overrides: list[Override]


def combine(records: Iterable[NightscoutRecord], therapy_at: Callable[[float], Therapy | None]) -> Combined:
    """`therapy_at` gives the schedule for rates in percent; where it gives None they are left out.

    Meals and boluses that take time come in five-minute pieces.
    """
    food, insulin, deliveries, overrides = _whole(records, therapy_at)
    meals = in_pieces(Meals, *np.array([one[:3] for one in food]).reshape(-1, 3).T)
    boluses = in_pieces(Boluses, *np.array(insulin).reshape(-1, 3).T)
    return Combined(
        [*map(Meal._make, meals.rows())], [*map(Bolus._make, boluses.rows())], deliveries, overrides
    )


def _whole(
    records: Iterable[NightscoutRecord], therapy_at: Callable[[float], Therapy | None]
) -> tuple[list[Food], list[ExtendedBolus], list[Delivery], list[Override]]:
    """The same with each meal and bolus whole. An ordinary one has a duration of zero."""
    records = list(records)
    basals = sorted((one for one in records if isinstance(one, Basal)), key=lambda one: one.time_s)
    overrides = {one for one in records if isinstance(one, Override)}
    boluses = [ExtendedBolus(*one, 0.0) for one in records if isinstance(one, Bolus)]
    extended = [one for one in records if isinstance(one, ExtendedBolus)]
    return (
        _food(records),
        sorted(_once(boluses, SAME_BOLUS_WITHIN_S) + _once(extended, SAME_BOLUS_WITHIN_S)),
        sorted(set(_deliveries(basals, therapy_at))),
        sorted(
            overrides,
            key=lambda one: (one.start_s, one.end_s, one.kind, one.aim_mg_dl, one.insulin_percent or 0),
        ),
    )


def _food(records: list[NightscoutRecord]) -> list[Food]:
    meals = [Food(*one, 0.0, False) for one in records if isinstance(one, Meal)]
    food = _once(meals + [one for one in records if isinstance(one, Food)], SAME_MEAL_WITHIN_S)
    times_s = [one.time_s for one in food]

    def between(start_s: float, end_s: float) -> range:
        return range(bisect_left(times_s, start_s), bisect_right(times_s, end_s))

    for (time_s,) in {one for one in records if isinstance(one, LowTreated)}:
        for index in between(time_s - _SAME_LOW_WITHIN_S, time_s + _SAME_LOW_WITHIN_S):
            food[index] = food[index]._replace(treats_low=True)
    for time_s, less_g in sorted({one for one in records if isinstance(one, LessFood)}):
        for index in reversed(between(time_s - _LESS_FOOD_REACH_S, time_s)):
            taken_g = min(less_g, food[index].carbs_g)
            food[index], less_g = (
                food[index]._replace(carbs_g=food[index].carbs_g - taken_g),
                less_g - taken_g,
            )
    return [one for one in food if one.carbs_g > 0]


def _once(records: list[Amount], within_s: float) -> list[Amount]:
    """Of two at one instant, the longer is kept, or the one that treats a low."""
    kept = []
    last_s: dict[float, float] = {}
    for record in sorted(sorted(records, reverse=True), key=lambda one: one[:2]):
        time_s, amount = record[0], record[1]
        if amount not in last_s or time_s - last_s[amount] > within_s:
            kept.append(record)
        last_s[amount] = time_s
    return kept


def _deliveries(basals: list[Basal], therapy_at: Callable[[float], Therapy | None]) -> Iterator[Delivery]:
    starts_s = sorted({one.time_s for one in basals})
    next_s = dict(pairwise([*starts_s, float("inf")]))
    resumes_s = {one.time_s for one in basals if isinstance(one, Delivery) and one.duration_min == 0}
    running_s = {one.time_s for one in basals if isinstance(one, Suspension) or one.duration_min > 0}
    for basal in basals:
        start_s, cut_s = basal.time_s, next_s[basal.time_s]
        if isinstance(basal, Delivery):
            # Pumps log "cancel, then set" at one instant; the cancel belongs to the rate before.
            if basal.duration_min > 0 or start_s not in running_s:
                yield basal
        elif isinstance(basal, Suspension):
            length_min = (cut_s - start_s) / 60 if cut_s in resumes_s else UNENDED_SUSPENSION_MIN
            yield Delivery(start_s, 0.0, min(length_min, limits.MAX_DELIVERY_MIN))
        elif (therapy := therapy_at(start_s)) is not None:
            yield from _following_the_schedule(basal, cut_s, therapy)


def _following_the_schedule(basal: PercentBasal, cut_s: float, therapy: Therapy) -> Iterator[Delivery]:
    end_s = basal.time_s + 60 * basal.duration_min
    changes = therapy.basal_changes(basal.time_s, min(end_s, cut_s))
    for (start_s, scheduled), (until_s, _) in pairwise([*changes, (end_s, 0.0)]):
        rate_u_per_h = min(round(basal.factor * scheduled, 6), limits.MAX_BASAL_U_PER_H)
        yield Delivery(start_s, rate_u_per_h, (until_s - start_s) / 60)
