"""oref0 as an arm. It sees the therapy and the records, as our controllers do, and has no gate."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast

from controller_core.decision import STEP_S, Case, Command, Mode, Reason
from controller_core.errors import InvalidInput
from controller_core.records import Columns, Floats
from controller_core.therapy import SCHEDULES, Therapy
from trials._arm import Arm, Order, Participant
from trials.oref0._answers import Answer, Answers
from trials.oref0._install import node_modules
from trials.oref0._node import Node

TARGET_MG_DL = 110
_REASONS = (Reason("oref0", "oref0 chose this rate."),)


@dataclass(frozen=True)
class Driving:
    """How oref0 is run. rig.js explains the two kinds of `autosens`.

    `memoised`, `short_histories` and `cached` change only the speed.
    """

    autosens: Literal["rig", "simulator"] = "rig"
    memoised: bool = True
    short_histories: bool = True
    microboluses: bool = False
    cached: bool = True

    def __call__(self, people: Sequence[Participant]) -> "Bridge":
        return Bridge(people, self)

    @property
    def fingerprint(self) -> str:
        return f"{self} {_scripts_digest()}"


class News(NamedTuple):
    """What a rig is told in one step. `confirmed` is whether the pump got the order of the step before."""

    now_ms: float
    glucose_mg_dl: float | None
    carbs_g: float | None
    bolus_u: float | None
    confirmed: bool


class Bridge:
    """A rig for each person. Node.js starts at the first answer that is not on disk, and catches up."""

    def __init__(self, people: Sequence[Participant], driving: Driving) -> None:
        settings = [_settings(person.therapy) for person in people]
        self._set_up = {"people": settings, "options": vars(driving)}
        self._told = [hashlib.sha256(f"{driving.fingerprint} {one}".encode()) for one in settings]
        self._untold: list[list[News]] = [[] for _ in people]
        self._kept = Answers() if driving.cached else None
        self._node: Node | None = None
        self.seconds: list[float] = []

    def orders(self, cases: Sequence[Case]) -> list[Order]:
        answers, unknown = {}, {}
        for index, news in enumerate(map(_news, cases)):
            self._untold[index].append(news)
            self._told[index].update(repr(tuple(news)).encode())
            digest = self._told[index].digest()[:16]
            if self._kept and (answer := self._kept.find(digest)):
                answers[index] = answer
            else:
                unknown[index] = digest
        for index, answer in self._ask(list(unknown)).items():
            answers[index] = answer
            if self._kept:
                self._kept.keep(unknown[index], answer)
        return [_order(case, answers[index]) for index, case in enumerate(cases)]

    def close(self) -> None:
        for part in (self._node, self._kept):
            if part:
                part.close()

    def _ask(self, indices: list[int]) -> dict[int, Answer]:
        if not indices:
            return {}
        if self._node is None:
            self._node = Node()
            self._node.ask(self._set_up)
        temps = self._node.ask({"news": [(index, self._untold[index]) for index in indices]})["temps"]
        answers = {}
        for index, temp in zip(indices, temps, strict=True):
            self._untold[index].clear()
            self.seconds.append(temp["seconds"])
            answers[index] = Answer(float(temp["rate"]), float(temp["duration"]), float(temp["units"]))
        return answers


class _Oref0(Arm):
    def orders(self, cases: Sequence[Case], proposer: Any) -> list[Order]:
        """oref0 sets each temp's length too, which counts when the link to the pump is lost."""
        return cast(Bridge, proposer).orders(cases)


def oref0_arm(driving: Driving | None = None, name: str = "oref0") -> Arm:
    """Installs oref0 if need be, or raises `Unavailable`."""
    node_modules()
    return _Oref0(name, gated=False, proposer=cast(Any, driving or Driving()))


@cache
def _scripts_digest() -> str:
    scripts = sorted(Path(__file__).parent.glob("*.js"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in scripts)).hexdigest()


def _settings(therapy: Therapy) -> dict[str, float]:
    """Settings that are the same all day mean the same in every time zone, so the rig can run in UTC."""
    if any(len(getattr(therapy, name).values) > 1 for name in SCHEDULES):
        raise InvalidInput("controller", "oref0 can be given only settings that are the same all day")
    basal, isf, carb_ratio = (getattr(therapy, name).values[0] for name in SCHEDULES)
    maximum = therapy.max_basal_u_per_h
    return {"basal": basal, "isf": isf, "carbRatio": carb_ratio, "maxBasal": maximum, "target": TARGET_MG_DL}


def _news(case: Case) -> News:
    history = case.history

    def newest(records: Columns, values: Floats, time_s: float = case.now_s) -> float | None:
        return values.item(-1) if len(records) and records.time_s.item(-1) == time_s else None

    return News(
        1000 * case.now_s,
        newest(history.readings, history.readings.glucose_mg_dl),
        newest(history.meals, history.meals.carbs_g)
        or newest(history.low_treatments, history.low_treatments.carbs_g),
        newest(history.boluses, history.boluses.units),
        newest(history.deliveries, history.deliveries.rate_u_per_h, case.now_s - STEP_S) is not None,
    )


def _order(case: Case, answer: Answer) -> Order:
    # oref0 rounds after its cap, which can pass the maximum; a pump would not run that.
    rate, left_min = min(answer.rate_u_per_h, case.therapy.max_basal_u_per_h), answer.left_min
    if left_min == 0:
        rate, left_min = case.therapy.scheduled_u_per_h(case.now_s), STEP_S / 60
    return Order(Command(rate, left_min, Mode.CLOSED_LOOP, _REASONS), answer.bolus_u)
