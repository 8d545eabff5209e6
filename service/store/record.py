"""One record of any kind, and the checks that every way in applies to it."""

import math
from hashlib import blake2b
from typing import Literal, NamedTuple, get_args

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import History, OverrideKind
from service.store._overrides import kind_and_percent
from service.times import check_time, format_time

Kind = Literal["reading", "meal", "bolus", "delivery", "override", "meter"]
MAX_ID_LENGTH = 200

# For each kind: the amount's name in the API, its range and its unit.
AMOUNTS: dict[Kind, tuple[str, float, float, str]] = {
    "reading": ("glucose", 0.0, limits.MAX_GLUCOSE_MG_DL, "mg/dL"),
    "meter": ("glucose", 0.0, limits.MAX_GLUCOSE_MG_DL, "mg/dL"),
    "meal": ("carbs_g", 0.0, limits.MAX_CARBS_G, "g"),
    "bolus": ("units", 0.0, limits.MAX_BOLUS_U, "U"),
    "delivery": ("rate_u_per_h", 0.0, limits.MAX_BASAL_U_PER_H, "U/h"),
    "override": ("target_mg_dl", *limits.TARGET_RANGE_MG_DL, "mg/dL"),
}
_LONGEST_MIN = {"delivery": limits.MAX_DELIVERY_MIN, "override": limits.MAX_OVERRIDE_MIN}
TREATS_LOW = "treats_low"  # the `detail` of food that must draw no insulin


class RecordRow(NamedTuple):
    """`amount` is as in `AMOUNTS`. A "meter" record is a finger stick.

    `detail` is a delivery's command id, an override's kind, a reading's origin, or `TREATS_LOW`.
    An override of no duration ends the one in force. Without an `id`, the content is the identity.
    """

    kind: Kind
    time_s: float
    amount: float | None
    duration_min: float | None = None
    detail: str | None = None
    id: str = ""

    def identified(self) -> "RecordRow":
        """With an id, and with plain floats. The id's recipe is part of the stored format."""
        content = (*(None if value is None else float(value) + 0.0 for value in self[1:4]), self.detail)
        id_ = self.id or f"{int(self.time_s):x}-{blake2b(repr(content).encode(), digest_size=6).hexdigest()}"
        return RecordRow._make((self.kind, *content, id_))


Record = RecordRow  # its name in 0.1.0


def is_cut_short(shorter: RecordRow, whole: RecordRow) -> bool:
    """Whether both are one extended bolus, and the first ended early."""
    if shorter.kind != "bolus" or shorter.time_s != whole.time_s or not whole.duration_min:
        return False
    return (shorter.duration_min or 0) < whole.duration_min and (shorter.amount or 0) <= (whole.amount or 0)


def check(record: RecordRow, now_s: float | None = None) -> None:
    """Raises `InvalidInput` for what cannot be. Without `now_s`, the future is not looked at."""
    kind, time_s, amount, duration_min, detail, id_ = record
    check_time("time", time_s)
    if now_s is not None:
        refuse_future(time_s, now_s, limits.MAX_MEAL_AHEAD_S if kind == "meal" else limits.MAX_FUTURE_S)
    field, lowest, highest, unit = AMOUNTS[kind]
    if amount is not None or kind != "override":
        _check_range(field, amount, lowest, highest, unit)
    if kind in ("reading", "meter") and amount is not None and amount <= limits.SENSOR_CODE_MAX_MG_DL:
        problem = f"{amount:g} mg/dL is a sensor's error code or a value in mmol/L"
        raise InvalidInput(field, f'{problem}; leave codes out, or add "unit": "mmol/L"')
    if kind in _LONGEST_MIN:
        _check_range("duration_min", duration_min, 0.0, _LONGEST_MIN[kind], "minutes")
    elif duration_min is not None:
        _check_range("duration_min", duration_min, 0.0, limits.MAX_DURATION_MIN, "minutes")
    if kind == "override" and duration_min:
        detail, percent = kind_and_percent(detail)
        if detail == "insulin":
            _check_range("insulin_percent", percent, *limits.INSULIN_PERCENT_RANGE, "percent")
        if detail == "suspend":
            _check_range(
                "duration_min", duration_min, 0.0, limits.MAX_SUSPENSION_MIN, "minutes for a suspension"
            )
        if detail not in get_args(OverrideKind):
            raise InvalidInput("kind", f"must be one of {', '.join(get_args(OverrideKind))}")
        if detail == "target" and amount is None:
            raise InvalidInput(field, "is required for a temporary target")
        if detail == "suspend" and amount is not None:
            raise InvalidInput(field, "means nothing while insulin is suspended; leave it out")
    for name, text in (("id", id_), ("command_id", detail)):
        if text:
            check_id(name, text)


def refuse_future(time_s: float, now_s: float, ahead_s: float = limits.MAX_FUTURE_S) -> None:
    if time_s > now_s + ahead_s:
        problem = f"is over {ahead_s / 60:g} minutes after now ({format_time(now_s)})"
        raise InvalidInput("time", f"{problem}; check the sender's clock and offset")


def check_id(field: str, text: str) -> str:
    # A URL's path cannot end in a dot segment, so such a record could never be deleted.
    if not 0 < len(text) <= MAX_ID_LENGTH or not text.isprintable() or text in (".", ".."):
        raise InvalidInput(field, f"must be 1 to {MAX_ID_LENGTH} printable characters, and not just dots")
    return text


def _check_range(field: str, value: float | None, lowest: float, highest: float, unit: str) -> None:
    if value is None or not (math.isfinite(value) and lowest <= value <= highest):
        problem = f"{value} is outside {lowest:g} to {highest:g} {unit}"
        raise InvalidInput(field, f"{problem}; check the unit and the decimal point")


def records_of(history: History) -> list[RecordRow]:
    """The readings, finger sticks, meals, boluses and deliveries of a history. Error codes are left out."""
    readings = history.readings[history.readings.glucose_mg_dl > limits.SENSOR_CODE_MAX_MG_DL]
    return [
        *(RecordRow("reading", time_s, value) for time_s, value in readings.rows()),
        *(RecordRow("meter", time_s, value) for time_s, value in history.meter_readings.rows()),
        *(RecordRow("meal", time_s, value) for time_s, value in history.meals.rows()),
        *(
            RecordRow("meal", time_s, value, None, TREATS_LOW)
            for time_s, value in history.low_treatments.rows()
        ),
        *(RecordRow("bolus", time_s, value) for time_s, value in history.boluses.rows()),
        *(
            RecordRow("delivery", time_s, rate, minutes)
            for time_s, rate, minutes in history.deliveries.rows()
        ),
    ]
