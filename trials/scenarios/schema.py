"""The keys of a scenario file, with their defaults and bounds. docs/scenarios.md describes each."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from controller_core import limits
from controller_core.therapy import DEFAULT_TARGET_MG_DL, Insulin

MAX_ENTRIES = 100
MAX_DAYS = 366


def _clock(value: Any) -> str:
    if isinstance(value, datetime.time):
        return f"{value:%H:%M}"
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip(), re.ASCII)
    if match is None:
        raise ValueError('must be a time of day from "00:00" to "23:59"')
    return f"{int(match[1]):02}:{match[2]}"


def minute_of_day(clock: str) -> int:
    return int(clock[:2]) * 60 + int(clock[3:])


def _between(lowest: float, highest: float) -> Any:
    """Strict, so that neither `true` nor "45" passes for a number."""
    return Field(ge=lowest, le=highest, strict=True, allow_inf_nan=False)


Clock = Annotated[str, BeforeValidator(_clock)]
Flag = Annotated[bool, Field(strict=True)]
Days = Annotated[
    tuple[Annotated[int, Field(ge=1, le=MAX_DAYS, strict=True)], ...], Field(max_length=MAX_DAYS)
]
Probability = Annotated[float, _between(0, 1)]
Percent = Annotated[float, _between(0, 100)]
Spread = Annotated[float, _between(0, 50)]
Factor = Annotated[float, _between(0.2, 5)]
Glucose = Annotated[float, _between(40, 400)]
Carbs = Annotated[float, _between(0, limits.MAX_CARBS_G)]
Delay = Annotated[float, _between(0, 360)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Daily(Section):
    """Something that may happen each day, or on the `days` given (the first is 1)."""

    time: Clock
    time_sd_min: Annotated[float, _between(0, 720)] = 0
    probability: Probability = 1
    days: Days | None = None


class Meal(Daily):
    carbs_g: Carbs
    carbs_sd_percent: Percent = 0
    carbs_range_g: Carbs = 0
    snack: Flag = False
    duration_min: Annotated[float, _between(0, 720)] = 0
    bolus_duration_min: Annotated[float, _between(0, 720)] = 0


class Eating(Section):
    scale_with_weight: Flag = True
    fasting_days: Days = ()


class Announcement(Section):
    probability: Probability = 1
    error_sd_percent: Percent = 0
    bias_percent: Annotated[float, _between(-100, 200)] = 0
    late_min: Delay = 0
    bolus: Flag = True
    bolus_delay_min: Annotated[float, _between(-60, 360)] = 0
    correction: Flag = True
    duration: Flag = True


class Period(Section):
    start: Clock
    factor: Factor


class Sensitivity(Section):
    factor: Factor = 1
    amplitude_percent: Annotated[float, _between(0, 90)] = 0
    peak: Clock = "16:00"
    schedule: Annotated[tuple[Period, ...], Field(max_length=MAX_ENTRIES)] = ()
    daily_sd_percent: Spread = 0

    @model_validator(mode="after")
    def _starts_differ(self) -> Self:
        if len({period.start for period in self.schedule}) < len(self.schedule):
            raise ValueError("two entries of schedule have the same start; keep one")
        return self


class Exercise(Daily):
    duration_min: Annotated[float, _between(5, 720)]
    factor: Annotated[float, _between(1, 5)] = 2
    fade_min: Annotated[float, _between(0, 1440)] = 120
    announced: Flag = False
    notice_min: Delay = 60


class Pump(Section):
    noise_sd_percent: Spread = 0
    bias_percent: Annotated[float, _between(-50, 50)] = 0


class Settings(Section):
    basal_factor: Factor = 1
    isf_factor: Factor = 1
    carb_ratio_factor: Factor = 1
    basal_error_percent: Spread = 0
    isf_error_percent: Spread = 0
    carb_ratio_error_percent: Spread = 0
    max_basal_factor: Annotated[float, _between(1, 20)] = 4
    max_basal_u_per_h: Annotated[float, _between(0.05, limits.MAX_BASAL_U_PER_H)] | None = None
    target_mg_dl: Annotated[float, _between(*limits.TARGET_RANGE_MG_DL)] = DEFAULT_TARGET_MG_DL
    max_iob_u: Annotated[float, _between(0, limits.MAX_BOLUS_U)] | None = None
    pump_step_u_per_h: Annotated[float, _between(0.001, 1)] = 0.025
    insulin: Insulin = "rapid"


class Physiology(Section):
    variation_percent: Annotated[float, _between(0, 30)] | None = None
    initial_glucose_mg_dl: Glucose | None = None


class Sensor(Section):
    model: Literal["simglucose", "rough", "perfect"] = "simglucose"
    noise_sd_mg_dl: Annotated[float, _between(0, 50)] = 0


class Rescue(Section):
    below_mg_dl: Annotated[float, _between(40, 100)] = 54
    carbs_g: Annotated[float, _between(0, 100)] = 15
    wait_min: Annotated[float, _between(5, 360)] = 15
    announced: Flag = False
    treats_low: Flag = False


class Need(Daily):
    duration_min: Annotated[float, _between(5, limits.MAX_OVERRIDE_MIN)]
    insulin_percent: Annotated[float, _between(*limits.INSULIN_PERCENT_RANGE)]
    announced: Flag = False


class Fault(Daily):
    kind: Literal["dropout", "spike", "compression", "stuck", "drift", "blocked", "link"]
    duration_min: Annotated[float, _between(5, MAX_DAYS * 1440)]
    size_mg_dl: Annotated[float, _between(-400, 400)] | None = None
    size_percent: Annotated[float, _between(-100, 200)] | None = None

    @model_validator(mode="after")
    def _size_suits_kind(self) -> Self:
        needed = {"spike": "size_mg_dl", "compression": "size_percent", "drift": "size_percent"}.get(
            self.kind
        )
        allowed = "size_percent" if self.kind == "blocked" else needed
        for key in ("size_mg_dl", "size_percent"):
            if getattr(self, key) is None and key == needed:
                raise ValueError(f"a {self.kind} fault needs {key}")
            if getattr(self, key) is not None and key != allowed:
                raise ValueError(f"a {self.kind} fault takes no {key}")
        if self.kind in ("blocked", "compression") and not 0 <= (self.size_percent or 0) <= 100:
            raise ValueError(f"size_percent of a {self.kind} fault is the share lost, from 0 to 100")
        return self


class Scenario(Section):
    """A scenario with `extends` and `learn_on` resolved. Read one with `load_scenario`."""

    name: Annotated[str, Field(min_length=1, max_length=100)]
    format: Literal[1] = 1
    description: Annotated[str, Field(max_length=1000)] = ""
    learn_on: "Scenario | None" = None
    meals: Annotated[tuple[Meal, ...], Field(max_length=MAX_ENTRIES)] = ()
    eating: Eating = Eating()
    announcement: Announcement = Announcement()
    sensitivity: Sensitivity = Sensitivity()
    exercise: Annotated[tuple[Exercise, ...], Field(max_length=MAX_ENTRIES)] = ()
    pump: Pump = Pump()
    therapy: Settings = Settings()
    physiology: Physiology = Physiology()
    sensor: Sensor = Sensor()
    rescue: Rescue | None = None
    faults: Annotated[tuple[Fault, ...], Field(max_length=MAX_ENTRIES)] = ()
    needs: Annotated[tuple[Need, ...], Field(max_length=MAX_ENTRIES)] = ()

    def for_learning(self) -> "Scenario":
        """The days of `learn_on`, lived by this scenario's person with the same settings, sensor and pump."""
        same = {key: getattr(self, key) for key in ("physiology", "therapy", "sensor", "pump")}
        unnamed = {"name": "learning", "description": "", "learn_on": None}
        return (self.learn_on or self).model_copy(update=same | unnamed)
