"""What each alert means to a person: its name, what to do, and how bad it is."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from controller_core.decision import Reason
from controller_core.safety.alerts import _VERY_LOW_MG_DL

Numbers = Mapping[str, float]

# Most predicted lows never come. A person is called only when the trend reaches 54 mg/dL this soon.
# Chosen on fold A of benchmarks/service/alerts.py.
WARN_AHEAD_MIN = 20.0
# A low is worse again at the floor of a sensor, which shows nothing under 40 mg/dL.
WORSE_LOWS_MG_DL = (_VERY_LOW_MG_DL, 41.0)


class Kind(NamedTuple):
    """A message is due when `level` reaches 1, and again each time that it is higher than ever before."""

    title: str
    what_to_do: str
    urgent: bool = False
    level: Callable[[Numbers], int] = lambda _: 1
    # While one of these is open, its messages speak for this alert too.
    covered_by: tuple[str, ...] = ()
    # The end of its cause is beyond doubt only with glucose in this range.
    clear_mg_dl: tuple[float, float] | None = None
    # It is sent only if it lasts this long.
    wait_s: float = 0.0


def _under(name: str, *steps: float) -> Callable[[Numbers], int]:
    return lambda numbers: 1 + sum(numbers.get(name, math.inf) < step for step in steps)


def _over(name: str, limit: float) -> Callable[[Numbers], int]:
    return lambda numbers: 1 + (numbers.get(name, -math.inf) > limit)


_BY_PEN = "If insulin cannot be restored soon, check ketones and follow your plan for injections."
_PUMP_FAULTS = ("pump_blocked", "pump_empty", "pump_stopped")

KINDS = {
    "low": Kind(
        "Low glucose",
        "Take fast carbohydrate now, and check again in 15 minutes. "
        "If the person cannot swallow or be woken, give glucagon and call emergency services.",
        urgent=True,
        level=_under("glucose_mg_dl", *WORSE_LOWS_MG_DL),
        clear_mg_dl=(85.0, math.inf),
    ),
    "predicted_low": Kind(
        "Low glucose expected",
        "Check glucose now, and take fast carbohydrate if it keeps falling. Do not drive until it is steady.",
        level=lambda numbers: int(numbers.get("very_low_in_min", math.inf) <= WARN_AHEAD_MIN),
        covered_by=("low",),
        clear_mg_dl=(110.0, math.inf),
    ),
    "pump_blocked": Kind("Pump blocked", f"Change the infusion set now. {_BY_PEN}", urgent=True),
    "pump_empty": Kind("Pump empty", f"Fill a new reservoir now. {_BY_PEN}", urgent=True),
    "pump_stopped": Kind(
        "Pump stopped", f"Start the pump again, unless you meant to stop it. {_BY_PEN}", urgent=True
    ),
    "under_delivery": Kind(
        "Pump gives too little",
        f"Look at the pump's screen, and compare its maximum basal with the therapy's. {_BY_PEN}",
        urgent=True,
        covered_by=_PUMP_FAULTS,
    ),
    "storage": Kind(
        "Records cannot be stored",
        "Go by the sensor's own app, and ask whoever runs the service to check its database and disk. "
        "Then enter again any meal or bolus that is missing.",
        urgent=True,
    ),
    "suspected_blockage": Kind(
        "Insulin may not be going in",
        f"Check ketones, and change the infusion set if in doubt. {_BY_PEN}",
        urgent=True,
        clear_mg_dl=(0.0, 220.0),
    ),
    "unknown_pump": Kind(
        "Another pump is connected",
        "Compare the pump's serial number with the one on the dashboard before you accept it there.",
    ),
    "meter_disagrees": Kind(
        "Sensor and meter disagree", "Wash your hands and test again. Until the two agree, go by the meter."
    ),
    "pump_log_gap": Kind(
        "Pump history is incomplete", "Read the pump's own history before you give another bolus."
    ),
    "lasting_high": Kind(
        "Lasting high glucose",
        "Check ketones and the infusion set, and follow your care plan for a high. "
        "Get medical help for vomiting or high ketones.",
        level=_over("glucose_mg_dl", 350.0),
        covered_by=("suspected_blockage",),
        clear_mg_dl=(0.0, 220.0),
    ),
    "stale_sensor": Kind(
        "No glucose readings",
        "Check the sensor and the app that uploads it. Use a meter meanwhile, since no low can be seen here.",
        level=_over("age_min", 60.0),
    ),
    "stuck_sensor": Kind("Sensor may be stuck", "Compare it with a meter, and change it if they differ."),
    "silent_pump": Kind(
        "Pump is not answering", "Check that the pump is running, and that its cable or link is connected."
    ),
    "low_reservoir": Kind(
        "Reservoir is low",
        "Fill a new reservoir before you sleep or go out.",
        level=_under("reservoir_u", 3.0),
        covered_by=("pump_empty",),
    ),
    "low_battery": Kind(
        "Pump battery is low",
        "Charge or change the battery before you sleep or go out.",
        level=_under("battery_percent", 4.0),
    ),
    "schedule_mismatch": Kind(
        "Basal schedules differ", "Find out which schedule is the prescribed one, and correct the other."
    ),
    "fallback": Kind(
        "The controller is not working",
        "Watch glucose yourself. If this lasts, ask whoever runs the service to look at its log.",
        covered_by=(*_PUMP_FAULTS, "stale_sensor", "stuck_sensor", "storage", "clock_stepped"),
        wait_s=10 * 60.0,  # the next reading ends most fallbacks
    ),
    "clock_stepped": Kind(
        "The service's clock jumped",
        "Have the server's clock checked, and read insulin on board from the pump for the next six hours.",
    ),
    "damaged_model": Kind(
        "The learned model is damaged", "Start learning again in the Model view, or load the model's file."
    ),
    "copy_behind": Kind(
        "Nightscout data is late",
        "Go by the sensor's own app, and check that the Nightscout site is up and its secret is right.",
    ),
}
_UNKNOWN = Kind("Alert", "Open the dashboard to see what is wrong.")


def kind_of(code: str) -> Kind:
    """A stored alert may be of another release, which had other codes."""
    return KINDS.get(code, _UNKNOWN)


def level_of(alert: Reason) -> int:
    return kind_of(alert.code).level(alert.numbers)
