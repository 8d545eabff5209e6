"""Our controller and its gate as a simglucose `Controller`."""

import math
import warnings
from dataclasses import replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from controller_core.decide import decide, learn
from controller_core.decision import LEARNING_WINDOW_S, Decision, Model
from controller_core.therapy import ControllerName, Therapy
from device_adapters.virtual.people import patient_parameters
from trials.draws.person import draw_therapy
from trials.draws.streams import Streams
from trials.ledger import Ledger
from trials.scenarios.schema import Settings
from trials.wearer import meal_bolus_u
from trials.world import START_S

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "pkg_resources is deprecated")
    from simglucose.controller.base import Action, Controller


class ChokiController(Controller):
    """Decides the basal rate at every sample, from the reading, the meal and the time alone.

    Without a `therapy`, it takes a trial's settings for simglucose's `patient_name`. `controller` replaces
    the therapy's. With `boluses` it also gives the meal bolus that the person would; without, meals are only
    announced. With `learns` it learns each midnight. `decision` and `model` are the latest.
    """

    def __init__(
        self,
        therapy: Therapy | None = None,
        model: Model | None = None,
        *,
        controller: ControllerName | None = None,
        boluses: bool = True,
        learns: bool = True,
    ) -> None:
        super().__init__(init_state=None)
        self._given_therapy, self._given_model, self._controller = therapy, model, controller
        self._boluses, self._learns = boluses, learns
        self.reset()

    def reset(self) -> None:
        self.model = self._given_model
        self.decision: Decision | None = None
        self._therapy: Therapy | None = None
        self._ledger = Ledger()

    def policy(self, observation: Any, reward: float, done: bool, **info: Any) -> Any:
        therapy = self._therapy = self._therapy or self._settings(info.get("patient_name", ""))
        sample_min, ledger = float(info.get("sample_time", 1)), self._ledger
        if self.decision is None:
            now_s = _first_instant_s(info.get("time"), therapy)
        else:
            now_s = self.decision.time_s + 60 * sample_min
            if self._learns and therapy.second_of_day(now_s) < 60 * sample_min:
                history = ledger.between(now_s - LEARNING_WINDOW_S, now_s)
                self.model = learn(history, therapy, self.model, now_s).model

        reading_mg_dl, carbs_g, bolus_u = float(observation.CGM), info.get("meal", 0) * sample_min, 0.0
        if math.isfinite(reading_mg_dl):
            ledger.readings.append(now_s, reading_mg_dl)
        if carbs_g > 0:
            ledger.meals.append(now_s, carbs_g)
            if self._boluses:
                bolus_u = meal_bolus_u(therapy, now_s, carbs_g, reading_mg_dl)
                ledger.boluses.append(now_s, bolus_u)
        self.decision = decide(ledger.for_decision(now_s), therapy, self.model, now_s)
        command = self.decision.command
        for log in (ledger.commands, ledger.deliveries):
            log.append(now_s, command.rate_u_per_h, command.duration_min)
        return Action(basal=command.rate_u_per_h / 60, bolus=bolus_u / sample_min)

    def _settings(self, name: str) -> Therapy:
        therapy = self._given_therapy or draw_therapy(Settings(), patient_parameters(name), Streams(0, name))
        return replace(therapy, controller=self._controller or therapy.controller)


def _first_instant_s(time: datetime | None, therapy: Therapy) -> float:
    """simglucose's clock has no zone; it is the person's."""
    if time is None:
        return START_S
    return time.replace(tzinfo=time.tzinfo or ZoneInfo(therapy.timezone)).timestamp()
