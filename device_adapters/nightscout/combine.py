"""The records of many treatments as one history: repeats count once, and rates are in U/h."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeVar

from controller_core import limits
from controller_core.records import Override
from controller_core.therapy import Therapy
from device_adapters.nightscout.translation import Bolus, Delivery, Meal, PercentBasal, Record, Suspension

# Apps report one meal under two event types, stamped up to a minute apart. Missing a real twin doses less.
SAME_MEAL_WITHIN_S = 60.0
# Missing a real bolus doses more, so twins must be closer than a pump can give two.
SAME_BOLUS_WITHIN_S = 2.0
# A resume may have been lost. Believing in the suspension for longer would hide insulin that ran.
UNENDED_SUSPENSION_MIN = 120.0

Amount = TypeVar("Amount", Meal, Bolus)
Basal = Delivery | PercentBasal | Suspension


class Combined(NamedTuple):
    """Each list is oldest first. Deliveries keep their declared length: a later one cuts an earlier one."""

    meals: list[Meal]
    boluses: list[Bolus]
    deliveries: list[Delivery]
    overrides: list[Override]


def combine(records: Iterable[Record], therapy_at: Callable[[float], Therapy | None]) -> Combined:
    """`therapy_at` gives the schedule for rates in percent; where it gives None they are left out."""
    records = list(records)
    basals = sorted((one for one in records if isinstance(one, Basal)), key=lambda one: one.time_s)
    overrides = {one for one in records if isinstance(one, Override)}
    return Combined(
        _once([one for one in records if isinstance(one, Meal)], SAME_MEAL_WITHIN_S),
        _once([one for one in records if isinstance(one, Bolus)], SAME_BOLUS_WITHIN_S),
        sorted(set(_deliveries(basals, therapy_at))),
        sorted(overrides, key=lambda one: (one.start_s, one.end_s, one.kind, one.target_mg_dl or 0.0)),
    )


def _once(records: list[Amount], within_s: float) -> list[Amount]:
    kept = []
    last_s: dict[float, float] = {}
    for record in sorted(records):
        time_s, amount = record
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
