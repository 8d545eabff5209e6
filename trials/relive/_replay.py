"""The closed loop on a recorded history. Only the difference from the recorded insulin is modelled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller_core.decide import learn
from controller_core.decision import STEP_S, Case, Learned, Model
from controller_core.local_time import DAY_S
from controller_core.outcomes import Outcomes, sensor_outcomes
from controller_core.records import Floats, Readings
from trials.arms import Arm
from trials.backtest.period import known_at
from trials.loop import _run
from trials.relive._effect import CURVES, Curve, altered, check_strength
from trials.relive._record import UNSCORED_STEPS, RecordedDays
from trials.results import STEPS_PER_DAY, Trace
from trials.wearer import Wearer
from trials.world import World

LIVED = "lived"
# A rate over this many times the schedule is close to the maximum.
HIGH_BASAL_FACTOR = 3.5


@dataclass(frozen=True, eq=False)
class Relived:
    """A record under one controller. Arrays cover every step, and figures only the scored ones."""

    record: RecordedDays
    controller: str
    strength: float
    curve: Curve
    readings: Readings  # at the record's times
    basal_u_per_h: Floats
    bolus_u: Floats  # the recorded boluses, and any that the controller gave
    trace: Trace | None = None  # the controller's commands and reasons

    @cached_property
    def outcomes(self) -> Outcomes:
        scored = slice(UNSCORED_STEPS, None)
        daily_u = 24 * self.basal_u_per_h[scored].mean() + STEPS_PER_DAY * self.bolus_u[scored].mean()
        return replace(sensor_outcomes(self.record.scored(self.readings)), daily_insulin_u=float(daily_u))

    @property
    def basal_figures(self) -> dict[str, float]:
        """The time with no basal and with nearly the most, and the mean change a step in scheduled rates."""
        shares = self.basal_u_per_h[UNSCORED_STEPS:] / self.record.therapy.basal_u_per_h.daily_mean()
        return {
            "zero_basal_percent": 100 * float((shares == 0).mean()),
            "high_basal_percent": 100 * float((shares > HIGH_BASAL_FACTOR).mean()),
            "mean_basal_step": float(abs(np.diff(shares)).mean()),
        }


def as_lived(record: RecordedDays, strength: float = 1.0, curve: Curve = CURVES["usual"]) -> Relived:
    """The record itself, which is the same at any strength."""
    return Relived(record, LIVED, strength, curve, record.readings, record.basal_u_per_h, record.bolus_u)


def learned_model(record: RecordedDays, arm: Arm, days: float = 28) -> Learned:
    """What the arm learns from at most this many days before the record."""
    history = known_at(record.before, record.start_s - days * DAY_S, record.start_s)
    case = Case(history, replace(record.therapy, controller=arm.controller), None, record.start_s)
    return arm.learner(case) if arm.learner else learn(*case)


def relive(
    record: RecordedDays,
    arm: Arm,
    model: Model | None = None,
    *,
    strength: float = 1.0,
    curve: Curve = CURVES["usual"],
    on_day: Callable[[int], None] | None = None,
) -> Relived:
    """The record with basal set by `arm`, which starts with `model` and no history.

    A unit more or less than was recorded changes glucose along `curve`, at its peak by `strength` times the
    therapy's ISF. The arm is told neither.
    """
    check_strength(strength)
    peak_mg_dl = strength * record.therapy.isf_mg_dl_per_u.daily_mean()
    body = _RecordedBody(record, peak_mg_dl * curve.by_step())
    wearer = _RecordedWearer(record, _world(record, body.recorded_mg_dl), arm, model)
    _run([wearer], body, arm, arm.keeps_learning, on_day)
    trace = wearer.trace("relived")
    glucose_mg_dl = altered(record.readings.glucose_mg_dl, body.effect_mg_dl[record.reading_steps])
    readings = Readings(record.readings.time_s, glucose_mg_dl)
    return Relived(record, arm.name, strength, curve, readings, trace.basal_u_per_h, trace.bolus_u, trace)


class _RecordedBody:
    """A plant for one person. Its glucose is NaN at a step without a reading."""

    def __init__(self, record: RecordedDays, unit_effect_mg_dl: Floats) -> None:
        count, steps = len(record.carbs_g), record.reading_steps
        # Of several readings at one step, the nearest stands for it.
        nearest_first = abs(record.readings.time_s - record.start_s - STEP_S * steps).argsort(kind="stable")
        read, first = np.unique(steps[nearest_first], return_index=True)
        self.recorded_mg_dl = np.full(count, np.nan)
        self.recorded_mg_dl[read] = record.readings.glucose_mg_dl[nearest_first[first]]
        self.effect_mg_dl = np.zeros(count + len(unit_effect_mg_dl))
        self._recorded_u = record.basal_u_per_h * STEP_S / 3600 + record.bolus_u
        self._unit_effect_mg_dl, self._step = unit_effect_mg_dl, 0

    def glucose_mg_dl(self) -> list[float]:
        return [float(altered(self.recorded_mg_dl[self._step], self.effect_mg_dl[self._step]))]

    def step(self, inputs: Sequence[tuple[float, float, float]]) -> None:
        extra_u = inputs[0][0] - self._recorded_u[self._step]
        self._step += 1
        ahead = slice(self._step, self._step + len(self._unit_effect_mg_dl))
        self.effect_mg_dl[ahead] += extra_u * self._unit_effect_mg_dl


class _RecordedWearer(Wearer):
    """Gives the recorded boluses, whatever glucose has become."""

    def __init__(self, record: RecordedDays, world: World, arm: Arm, model: Model | None) -> None:
        super().__init__(world, arm, model)
        self._recorded_bolus_u = record.bolus_u
        self._eventful = ((record.carbs_g + record.bolus_u) > 0).tolist()

    def _tell(self) -> bool:
        self._bolus_u = self._recorded_bolus_u.item(self._step)
        if self._bolus_u:
            self.ledger.boluses.append(self._now_s, self._bolus_u)
        return super()._tell()


def _world(record: RecordedDays, recorded_mg_dl: Floats) -> World:
    """The recorded meals and gaps. The readings hold the sensor's errors already, so none is added."""
    zeros, ones = np.zeros(len(recorded_mg_dl)), np.ones(len(recorded_mg_dl))
    never = zeros.astype(bool)
    return World(
        patient="person",
        body={},
        therapy=record.therapy,
        start_s=record.start_s,
        rescue=None,
        carbs_g=record.carbs_g,
        announced_g=record.carbs_g,
        bolused_g=zeros,
        corrects=never,
        insulin_effect=ones,
        exercise_min=zeros,
        sensor_gain=ones,
        sensor_error_mg_dl=zeros,
        sensor_range_mg_dl=(0.0, np.inf),
        sensor_rounds=False,
        sensor_stuck=never,
        sensor_silent=np.isnan(recorded_mg_dl),
        absorbed=ones,
        link_lost=never,
    )
