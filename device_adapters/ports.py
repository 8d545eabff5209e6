"""What the loop needs of a sensor and of a pump, and the records that they exchange with the service.

Times are epoch seconds on the service's clock. A record with an `id` can be sent twice and counts once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from controller_core.records import PumpState


@dataclass(frozen=True)
class Reading:
    time_s: float
    glucose_mg_dl: float
    source: str | None = None  # which sensor it is from
    noisy: bool | None = None  # the sensor doubts it


@dataclass(frozen=True)
class Meal:
    time_s: float
    carbs_g: float
    id: str
    duration_min: float | None = None
    treats_low: bool | None = None


@dataclass(frozen=True)
class Bolus:
    time_s: float
    units: float
    id: str
    duration_min: float | None = None  # to cut it short, send the same id with what was really given


@dataclass(frozen=True)
class Delivery:
    """A rate that the pump began to run. A duration of zero says that it went back to its schedule."""

    time_s: float
    rate_u_per_h: float
    duration_min: float
    id: str
    command_id: str | None = None


DeviceRecord = Reading | Meal | Bolus | Delivery
Record = DeviceRecord  # its name in 0.1.0


@dataclass(frozen=True)
class BasalCommand:
    """Run this rate until `expires_s`, and then the schedule. An advisory command is not for a pump."""

    id: str
    rate_u_per_h: float
    expires_s: float
    mode: str = "closed_loop"
    reason_code: str = ""
    reason: str = ""
    advisory: bool = False


@dataclass(frozen=True)
class PumpStatus:
    """What a pump says of itself. `command_id` is that of the command that it runs, if it runs one.

    `log_complete` is False while an entry that could not be read may stand for insulin that still acts.
    """

    serial: str
    state: PumpState
    reservoir_u: float | None = None
    scheduled_u_per_h: float | None = None
    battery_percent: float | None = None
    command_id: str | None = None
    log_complete: bool = True


class DeviceError(Exception):
    """A device is out of reach or has refused. What it did meanwhile will be in its log."""


class Cgm(Protocol):
    def read(self) -> Sequence[Reading]:
        """The readings since the last call."""


class Pump(Protocol):
    def read_log(self) -> Sequence[Delivery | Bolus]:
        """What the pump did since the last call. The first call may give all that it remembers."""

    def scheduled_u_per_h(self) -> float:
        """The rate that the pump would run now, left alone."""

    def run(self, command: BasalCommand) -> None:
        """Runs the rate, or the nearest below that the pump can. The same command again changes nothing."""


@runtime_checkable
class ReportingPump(Pump, Protocol):
    def status(self) -> PumpStatus:
        """The pump now. `PumpRelay` sends it to the service each round."""


@runtime_checkable
class _ReleasingPump(Protocol):
    def release(self) -> None:
        """Ends the running command, so that the pump follows its own schedule."""


def _release(scheduled_u_per_h: float, now_s: float) -> BasalCommand:
    """Ten seconds of the schedule take the place of a running command. Not every pump can cancel one."""
    return BasalCommand("", scheduled_u_per_h, now_s + 10.0)
