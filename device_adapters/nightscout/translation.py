"""What one Nightscout document stands for."""

from typing import NamedTuple

from controller_core.records import Override


class Reading(NamedTuple):
    time_s: float
    glucose_mg_dl: float


class Meal(NamedTuple):
    time_s: float
    carbs_g: float


class Bolus(NamedTuple):
    time_s: float
    units: float


class Delivery(NamedTuple):
    time_s: float
    rate_u_per_h: float
    duration_min: float


class PercentBasal(NamedTuple):
    """A temporary rate as a multiple of the schedule."""

    time_s: float
    factor: float
    duration_min: float


class Suspension(NamedTuple):
    """The pump stopped, and did not say for how long."""

    time_s: float


Record = Reading | Meal | Bolus | Delivery | PercentBasal | Suspension | Override


class Translation(NamedTuple):
    """`problem` says why the document, or a part of it, is set aside; sound parts stay in `records`.

    `unused` names a sound document that holds nothing for a controller, such as a finger stick.
    """

    time_s: float | None
    records: tuple[Record, ...] = ()
    problem: str | None = None
    unused: str | None = None
