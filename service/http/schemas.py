"""The shapes of request bodies. Ranges are checked by `Record` and `Therapy`, for every way in alike."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import OverrideKind
from controller_core.therapy import ControllerName, Insulin, Therapy
from service.store.record import Record, check_id
from service.times import parse_time

_TIME = "2025-03-01T08:00:00+01:00"
Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
Id = Annotated[
    str | int | None, Field(description="The sender's own id. Without one, the content is the id.")
]


def _amount(lowest: float, highest: float) -> Any:
    return Field(json_schema_extra={"minimum": lowest, "maximum": highest})


def _example(**example: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [example]})


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class RecordBody(Body):
    time: Time
    id: Id = None

    def record(self) -> Record:
        raise NotImplementedError

    def _time_s(self) -> float:
        return parse_time("time", self.time)

    def _id(self) -> str:
        return "" if self.id is None else check_id("id", str(self.id))


class ReadingBody(RecordBody):
    model_config = _example(time=_TIME, glucose=132)
    glucose: float = _amount(0, limits.MAX_GLUCOSE_MG_DL)
    unit: Literal["mg/dL", "mmol/L"] = "mg/dL"

    def record(self) -> Record:
        mg_dl = self.glucose if self.unit == "mg/dL" else round(self.glucose * limits.MG_DL_PER_MMOL_L, 6)
        if self.unit == "mmol/L" and not limits.SENSOR_CODE_MAX_MG_DL < mg_dl <= limits.MAX_GLUCOSE_MG_DL:
            raise InvalidInput("glucose", f"{self.glucose:g} mmol/L is not possible; check the unit")
        return Record("reading", self._time_s(), mg_dl, id=self._id())


class MealBody(RecordBody):
    model_config = _example(time=_TIME, carbs_g=45, id="breakfast-0301")
    carbs_g: float = _amount(0, limits.MAX_CARBS_G)

    def record(self) -> Record:
        return Record("meal", self._time_s(), self.carbs_g, id=self._id())


class BolusBody(RecordBody):
    model_config = _example(time=_TIME, units=4.5, id="pen-1187")
    units: float = _amount(0, limits.MAX_BOLUS_U)

    def record(self) -> Record:
        return Record("bolus", self._time_s(), self.units, id=self._id())


class DeliveryBody(RecordBody):
    model_config = _example(time=_TIME, rate_u_per_h=1.25, duration_min=30, command_id="412")
    rate_u_per_h: float = _amount(0, limits.MAX_BASAL_U_PER_H)
    duration_min: float = _amount(0, limits.MAX_DELIVERY_MIN)
    command_id: str | int | None = None

    def record(self) -> Record:
        command_id = None if self.command_id is None else check_id("command_id", str(self.command_id))
        return Record(
            "delivery", self._time_s(), self.rate_u_per_h, self.duration_min, command_id, self._id()
        )


class OverrideBody(Body):
    model_config = _example(kind="exercise", duration_min=90)
    kind: OverrideKind
    duration_min: float = Field(ge=1, le=limits.MAX_OVERRIDE_MIN)
    target_mg_dl: Annotated[float | None, _amount(*limits.TARGET_RANGE_MG_DL)] = None


class ScheduleEntry(Body):
    start: str = Field(json_schema_extra={"pattern": r"^([01]\d|2[0-3]):[0-5]\d$"})
    value: float


Scheduled = Annotated[
    Annotated[float, Tag("number")] | Annotated[list[ScheduleEntry], Field(max_length=288), Tag("schedule")],
    Discriminator(lambda value: "schedule" if isinstance(value, list) else "number"),
]


class TherapyBody(Body):
    model_config = _example(
        timezone="Europe/Rome",
        basal_u_per_h=[{"start": "00:00", "value": 0.8}, {"start": "06:00", "value": 1.0}],
        isf_mg_dl_per_u=45,
        carb_ratio_g_per_u=10,
        max_basal_u_per_h=3.5,
    )
    timezone: str = Field(max_length=64)
    basal_u_per_h: Scheduled
    isf_mg_dl_per_u: Scheduled
    carb_ratio_g_per_u: Scheduled
    max_basal_u_per_h: float = _amount(0, limits.MAX_BASAL_U_PER_H)
    target_mg_dl: Annotated[float, _amount(*limits.TARGET_RANGE_MG_DL)] = Therapy.target_mg_dl
    max_iob_u: Annotated[float | None, _amount(0, limits.MAX_BOLUS_U)] = None
    pump_step_u_per_h: float = Therapy.pump_step_u_per_h
    insulin: Insulin = Therapy.insulin
    controller: ControllerName = Therapy.controller
    advisory: bool = Therapy.advisory

    def therapy(self) -> Therapy:
        return Therapy.from_json(self.model_dump())


class SignInBody(Body):
    model_config = _example(token="choki_0123")
    token: str
