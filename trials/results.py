"""What a trial hands back: one trace for each scenario, controller and person."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controller_core.decision import STEP_S, Mode, Model
from controller_core.records import Floats
from controller_core.therapy import Therapy

STEP_MIN = STEP_S / 60
STEPS_PER_DAY = round(86400 / STEP_S)
MODES = tuple(Mode)


@dataclass(frozen=True, eq=False)
class Trace:
    """One person's scored days. Entry i is for minute `5 * i` after the first midnight.

    Glucose is at that instant; rates and amounts are for the five minutes that begin then.
    """

    scenario: str
    controller: str
    patient: str
    therapy: Therapy  # as the controller was given it; `time_s` is in its zone
    start_s: float
    glucose_mg_dl: Floats  # true plasma glucose, on which outcomes are scored
    sensor_mg_dl: Floats  # NaN where no reading reached the controller
    commanded_u_per_h: Floats
    basal_u_per_h: Floats  # what the pump ran, also into a blocked set
    bolus_u: Floats
    carbs_g: Floats  # meals as eaten, without rescue carbohydrate
    announced_g: Floats
    rescue_g: Floats
    mode: NDArray[np.uint8]  # an index into `MODES`
    reason: NDArray[np.uint8]  # an index into `reason_codes`: the reason that settled the rate
    reason_codes: tuple[str, ...]
    model: Model | None = None  # the model in use, if the trial was asked to keep it

    def __repr__(self) -> str:
        who = f"{self.patient} under {self.controller} in {self.scenario}"
        return f"<Trace: {who}, {len(self.glucose_mg_dl):,} five-minute steps>"

    @property
    def time_s(self) -> Floats:
        return self.start_s + STEP_S * np.arange(len(self.glucose_mg_dl))

    @property
    def days(self) -> float:
        return len(self.glucose_mg_dl) / STEPS_PER_DAY

    @property
    def daily_insulin_u(self) -> float:
        return float(self.basal_u_per_h.sum() * STEP_MIN / 60 + self.bolus_u.sum()) / self.days

    def steps_settled_by(self, code: str) -> int:
        """The number of steps whose rate was settled by the reason with this code."""
        return int((self.reason == self.reason_codes.index(code)).sum()) if code in self.reason_codes else 0


@dataclass(frozen=True, eq=False)
class TrialResult:
    """Traces by scenario, then controller, then person, each in the order asked for.

    Within a scenario every controller has the same people on the same days.
    """

    traces: tuple[Trace, ...]
    days: int
    learn_days: int
    seed: int
    plant: str
    descriptions: dict[str, str] = field(default_factory=dict)  # a sentence for each scenario

    def __repr__(self) -> str:
        people = len({trace.patient for trace in self.traces})
        return (
            f"<TrialResult: scenarios={self.scenarios}, controllers={self.controllers}, people={people}, "
            f"days={self.days}, learn_days={self.learn_days}, seed={self.seed}, plant={self.plant!r}>"
        )

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(trace.scenario for trace in self.traces))

    @property
    def controllers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(trace.controller for trace in self.traces))

    def select(self, scenario: str | None = None, controller: str | None = None) -> list[Trace]:
        return [
            trace
            for trace in self.traces
            if scenario in (None, trace.scenario) and controller in (None, trace.controller)
        ]
