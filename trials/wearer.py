"""One person in a running trial: their sensor, what they tell the controller, and their pump."""

import math
from array import array
from dataclasses import replace

import numpy as np

from controller_core import limits
from controller_core.decide import conclude
from controller_core.decision import STEP_S, Case, Command, Model, Proposal, SolveStatus
from controller_core.records import Override
from controller_core.safety.sensor import STALE_S
from controller_core.therapy import Therapy
from device_adapters.virtual.cgm import VirtualCgm
from trials._arm import Arm, Order
from trials.ledger import Ledger
from trials.results import MODES, Trace
from trials.world import World

# simglucose's basal-bolus rule: at a main meal, a reading over the first is corrected to the second.
CORRECT_ABOVE_MG_DL = 150.0
CORRECT_TO_MG_DL = 140.0
_MODE_INDEX = {mode: index for index, mode in enumerate(MODES)}


def meal_bolus_u(therapy: Therapy, now_s: float, carbs_g: float, reading_mg_dl: float) -> float:
    """What the person gives for a meal. Without a reading (NaN) there is no correction."""
    clock_s = therapy.second_of_day(now_s)
    units = carbs_g / therapy.carb_ratio_g_per_u.at(clock_s)
    if reading_mg_dl > CORRECT_ABOVE_MG_DL:
        units += (reading_mg_dl - CORRECT_TO_MG_DL) / therapy.isf_mg_dl_per_u.at(clock_s)
    return min(units, limits.MAX_BOLUS_U)


class Wearer:
    """Each step is `observe`, a decision on the case it returns, and `deliver`."""

    def __init__(self, world: World, arm: Arm, model: Model | None) -> None:
        self.world, self.arm, self.model = world, arm, model
        self.therapy = replace(world.therapy, controller=arm.controller)
        self.cgm, self.ledger = VirtualCgm(world), Ledger()
        self._steps = array("d")
        self._reason_codes: dict[str, int] = {}
        self._eventful = ((world.announced_g + world.bolused_g + world.exercise_min) > 0).tolist()
        self._read_s = self._rescued_s = -math.inf
        self._command: Command | None = None
        self._issued_s = -math.inf
        self._pump_u_per_h, self._pump_until_s = 0.0, -math.inf
        self._announced_g = world.announced_g.copy()

    def observe(self, step: int, glucose_mg_dl: float) -> Case:
        self._step, self._glucose_mg_dl = step, glucose_mg_dl
        self._now_s = now_s = self.world.start_s + step * STEP_S
        self._bolus_u = 0.0
        self._reading_mg_dl = self._read()
        self._rescue_g = self._rescue() if self.world.rescue else 0.0
        self._told = (self._eventful[step] or step in self.world.needs) and self._tell()
        # The service holds its command through a missed reading or two, unless it is told something.
        self._decides = self._told or not 0 < now_s - self._read_s <= STALE_S
        self._case = Case(self.ledger.for_decision(now_s), self.therapy, self.model, now_s)
        return self._case

    def deliver(self, order: Order) -> tuple[float, float, float]:
        """What the body gets in this step: insulin in U, carbohydrate in g, and insulin's effect."""
        world, step, now_s, command = self.world, self._step, self._now_s, self._command
        linked = not world.link_lost[step]
        held = command is not None and self.arm.gated and now_s < self._issued_s + 60 * command.duration_min
        if command is None or self._decides or not held:
            # Without a reading or other news the service asks no controller, and serves the gate's stand-in.
            unasked = self.arm.gated and not self._told and now_s - self._read_s > STALE_S
            command = (
                conclude(self._case, Proposal(SolveStatus.NO_DATA)).command if unasked else order.command
            )
            self._command = command
            self._issued_s = now_s
            self.ledger.commands.append(now_s, command.rate_u_per_h, command.duration_min)
        left_min = command.duration_min - (now_s - self._issued_s) / 60
        if linked:
            self._pump_u_per_h, self._pump_until_s = command.rate_u_per_h, now_s + 60 * left_min
            self.ledger.deliveries.append(now_s, command.rate_u_per_h, left_min)
            self._bolus_u += order.bolus_u
            if order.bolus_u:
                self.ledger.boluses.append(now_s, order.bolus_u)
        basal_u_per_h = self._pump_u_per_h
        if self._pump_until_s < now_s + STEP_S:
            share = max(self._pump_until_s - now_s, 0.0) / STEP_S
            basal_u_per_h = share * basal_u_per_h + (1 - share) * self.therapy.scheduled_u_per_h(now_s)
        reason = self._reason_codes.setdefault(command.reasons[0].code, len(self._reason_codes))
        self._steps.fromlist([self._glucose_mg_dl, self._reading_mg_dl, command.rate_u_per_h, basal_u_per_h])
        self._steps.fromlist([self._bolus_u, self._rescue_g, _MODE_INDEX[command.mode], reason])
        insulin_u = (basal_u_per_h * STEP_S / 3600 + self._bolus_u) * world.absorbed.item(step)
        return insulin_u, world.carbs_g.item(step) + self._rescue_g, world.insulin_effect.item(step)

    def trace(self, scenario: str) -> Trace:
        columns = np.array(self._steps).reshape(-1, 8).T
        glucose, sensor, commanded, basal, bolus, rescue = columns[:6].copy()
        mode, reason = columns[6:].astype(np.uint8, order="C")
        return Trace(
            *(scenario, self.arm.name, self.world.patient, self.therapy, self.world.start_s),
            *(glucose, sensor, commanded, basal, bolus, self.world.carbs_g, self._announced_g, rescue),
            *(mode, reason, tuple(self._reason_codes)),
        )

    def _read(self) -> float:
        reading_mg_dl = self.cgm.measure(self._step, self._now_s, self._glucose_mg_dl)
        if not math.isnan(reading_mg_dl):
            self._read_s = self._now_s
            self.ledger.readings.append(self._now_s, reading_mg_dl)
        return reading_mg_dl

    def _rescue(self) -> float:
        """A person feels a low, so this goes by true glucose."""
        rescue = self.world.rescue
        assert rescue is not None
        if self._glucose_mg_dl >= rescue.below_mg_dl or self._now_s - self._rescued_s < 60 * rescue.wait_min:
            return 0.0
        self._rescued_s = self._now_s
        if rescue.announced and rescue.treats_low:
            self.ledger.low_treatments.append(self._now_s, rescue.carbs_g)
            self._eventful[self._step] = True
        elif rescue.announced:
            total_g = self._announced_g[self._step] + rescue.carbs_g
            self._announced_g[self._step], self._eventful[self._step] = min(total_g, limits.MAX_CARBS_G), True
        return rescue.carbs_g

    def _tell(self) -> bool:
        world, step, now_s, ledger = self.world, self._step, self._now_s, self.ledger
        if self._announced_g[step]:
            ledger.meals.append(now_s, self._announced_g[step])
        if world.bolused_g[step] and self.arm.person_boluses:
            reading_mg_dl = self._reading_mg_dl if world.corrects[step] else math.nan
            self._bolus_u = meal_bolus_u(self.therapy, now_s, world.bolused_g.item(step), reading_mg_dl)
            ledger.boluses.append(now_s, self._bolus_u)
        if world.exercise_min[step]:
            ledger.overrides += (Override("exercise", now_s, now_s + 60 * world.exercise_min.item(step)),)
        if need := world.needs.get(step):
            ledger.overrides += (Override("insulin", now_s, now_s + 60 * need[0], None, need[1]),)
        treated = len(ledger.low_treatments.all().between(now_s, now_s))
        return bool(self._announced_g[step] or self._bolus_u or world.exercise_min[step] or need or treated)
