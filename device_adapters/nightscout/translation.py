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


class ExtendedBolus(NamedTuple):
    time_s: float
    units: float
    duration_min: float


class Food(NamedTuple):
    """A meal that takes time, or that treats a low."""

    time_s: float
    carbs_g: float
    duration_min: float
    treats_low: bool


class LessFood(NamedTuple):
    """So much of the meals before was not eaten after all."""

    time_s: float
    carbs_g: float


class LowTreated(NamedTuple):
    """The app says that a low is being treated, so food at about this time is for that."""

    time_s: float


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


NightscoutRecord = (
    Reading
    | Meal
    | Bolus
    | Delivery
    | PercentBasal
    | Suspension
    | Override
    | ExtendedBolus
    | Food
    | LessFood
    | LowTreated
)
Record = NightscoutRecord  # its name in 0.1.0


class Translation(NamedTuple):
    """`problem` says why the document, or a part of it, is set aside; sound parts stay in `records`.

    `unused` names a sound document that holds nothing for a controller, such as a finger stick.
    `notice` says what was shortened, assumed or not acted on, in a document that is sound.
    """

    time_s: float | None
    records: tuple[NightscoutRecord, ...] = ()
    problem: str | None = None
    unused: str | None = None
    notice: str | None = None
