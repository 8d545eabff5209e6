"""The shapes of request bodies. Ranges are checked by `RecordRow` and `Therapy`, for every way in alike."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import OverrideKind, PumpReport, PumpState
from controller_core.therapy import ControllerName, Insulin, Therapy
from service.store._origins import MAX_SOURCE_LENGTH, detail_of
from service.store._overrides import override_detail
from service.store.record import TREATS_LOW, RecordRow, check_id
from service.times import check_time, parse_time

_MAX_RESERVOIR_U = 2000.0  # The largest hold 300 U, or 1,500 of the strongest insulin.
_TIME = "2025-03-01T08:00:00+01:00"
Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
Id = Annotated[
    str | int | None, Field(description="The sender's own id. Without one, the content is the id.")
]


def _amount(lowest: float, highest: float) -> Any:
    return Field(json_schema_extra={"minimum": lowest, "maximum": highest})


_Duration = Annotated[
    float | None, _amount(0, limits.MAX_DURATION_MIN), Field(description="It is spread evenly over this.")
]


def _example(**example: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [example]})


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class RecordBody(Body):
    time: Time
    id: Id = None

    def record(self) -> RecordRow:
        raise NotImplementedError

    def _time_s(self) -> float:
        return parse_time("time", self.time)

    def _id(self) -> str:
        return "" if self.id is None else check_id("id", str(self.id))


class _GlucoseBody(RecordBody):
    glucose: float = _amount(0, limits.MAX_GLUCOSE_MG_DL)
    unit: Literal["mg/dL", "mmol/L"] = "mg/dL"

    def _mg_dl(self) -> float:
        mg_dl = self.glucose if self.unit == "mg/dL" else round(self.glucose * limits.MG_DL_PER_MMOL_L, 6)
        if self.unit == "mmol/L" and not limits.SENSOR_CODE_MAX_MG_DL < mg_dl <= limits.MAX_GLUCOSE_MG_DL:
            raise InvalidInput("glucose", f"{self.glucose:g} mmol/L is not possible; check the unit")
        return mg_dl


class ReadingBody(_GlucoseBody):
    model_config = _example(time=_TIME, glucose=132)
    source: str | None = Field(None, max_length=MAX_SOURCE_LENGTH, description="Which sensor sent it.")
    noisy: bool | None = Field(None, description="The sensor doubts it.")

    def record(self) -> RecordRow:
        if self.source and not self.source.isprintable():
            raise InvalidInput("source", "must be printable characters")
        detail = detail_of(self.source, bool(self.noisy))
        return RecordRow("reading", self._time_s(), self._mg_dl(), None, detail, self._id())


class MeterReadingBody(_GlucoseBody):
    model_config = _example(time=_TIME, glucose=96)

    def record(self) -> RecordRow:
        return RecordRow("meter", self._time_s(), self._mg_dl(), id=self._id())


class MealBody(RecordBody):
    model_config = _example(time=_TIME, carbs_g=45, id="breakfast-0301")
    carbs_g: float = _amount(0, limits.MAX_CARBS_G)
    duration_min: _Duration = None
    treats_low: bool | None = Field(None, description="It must draw no insulin.")

    def record(self) -> RecordRow:
        detail = TREATS_LOW if self.treats_low else None
        return RecordRow("meal", self._time_s(), self.carbs_g, self.duration_min or None, detail, self._id())


class BolusBody(RecordBody):
    model_config = _example(time=_TIME, units=4.5, id="pen-1187")
    units: float = _amount(0, limits.MAX_BOLUS_U)
    duration_min: _Duration = None

    def record(self) -> RecordRow:
        return RecordRow("bolus", self._time_s(), self.units, self.duration_min or None, id=self._id())


class DeliveryBody(RecordBody):
    model_config = _example(time=_TIME, rate_u_per_h=1.25, duration_min=30, command_id="412")
    rate_u_per_h: float = _amount(0, limits.MAX_BASAL_U_PER_H)
    duration_min: float = _amount(0, limits.MAX_DELIVERY_MIN)
    command_id: str | int | None = None

    def record(self) -> RecordRow:
        command_id = None if self.command_id is None else check_id("command_id", str(self.command_id))
        return RecordRow(
            "delivery", self._time_s(), self.rate_u_per_h, self.duration_min, command_id, self._id()
        )


class PumpStatusBody(Body):
    model_config = _example(
        time=_TIME, serial="A17-1", state="running", reservoir_u=142.5, scheduled_u_per_h=1
    )
    time: Time
    serial: str | int
    state: PumpState
    reservoir_u: float | None = Field(None, ge=0, le=_MAX_RESERVOIR_U)
    scheduled_u_per_h: float | None = Field(None, ge=0, le=limits.MAX_BASAL_U_PER_H)
    battery_percent: float | None = Field(None, ge=0, le=100)
    log_complete: bool | None = Field(None, description="Whether all that the pump did has been reported.")

    def report(self) -> PumpReport:
        return PumpReport(
            check_time("time", parse_time("time", self.time)),
            "empty" if self.state == "running" and self.reservoir_u == 0 else self.state,
            check_id("serial", str(self.serial)),
            self.reservoir_u,
            self.scheduled_u_per_h,
            self.battery_percent,
            self.log_complete,
        )


class OverrideBody(Body):
    model_config = _example(kind="exercise", duration_min=90)
    kind: OverrideKind
    duration_min: float = Field(ge=1, le=limits.MAX_OVERRIDE_MIN)
    target_mg_dl: Annotated[float | None, _amount(*limits.TARGET_RANGE_MG_DL)] = None
    insulin_percent: Annotated[float | None, _amount(*limits.INSULIN_PERCENT_RANGE)] = None

    def detail(self) -> str:
        if (self.kind == "insulin") != (self.insulin_percent is not None):
            raise InvalidInput("insulin_percent", 'is needed with the kind "insulin", and with no other')
        return override_detail(self.kind, self.insulin_percent)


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
    advisory: bool = Field(Therapy.advisory, description="Left out, it keeps its present value.")
    target_schedule: Annotated[list[ScheduleEntry], Field(max_length=288)] | None = None

    def therapy(self) -> Therapy:
        return Therapy.from_json(self.model_dump())


class SignInBody(Body):
    model_config = _example(token="choki_0123")
    token: str
