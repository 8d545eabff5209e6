"""How outcomes are named and rounded, the same in the terminal and on the page."""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller_core.outcomes import TARGETS, Outcomes, Target
from controller_core.records import Readings
from trials.report.scores import Interval
from trials.results import TrialResult

ALL_SCENARIOS = "all"
ENOUGH_DAYS, ENOUGH_COVERAGE_PERCENT = 14, 70


class Measure(NamedTuple):
    label: str
    short: str
    unit: str = ""
    digits: int = 1


MEASURES = {
    "in_range": Measure("In range, 70-180", "70-180", "%"),
    "in_tight_range": Measure("In tight range, 70-140", "70-140", "%"),
    "below_54": Measure("Below 54", "<54", "%"),
    "below_70": Measure("Below 70", "<70", "%"),
    "above_180": Measure("Above 180", ">180", "%"),
    "above_250": Measure("Above 250", ">250", "%"),
    "gri": Measure("Glycaemia risk index", "GRI"),
    "mean_mg_dl": Measure("Mean", "mean", "mg/dL", 0),
    "sd_mg_dl": Measure("Standard deviation", "SD", "mg/dL", 0),
    "cv_percent": Measure("Coefficient of variation", "CV", "%", 0),
    "gmi_percent": Measure("Glucose management indicator", "GMI", "%"),
    "lbgi": Measure("Low blood glucose index", "LBGI"),
    "hbgi": Measure("High blood glucose index", "HBGI"),
    "low_events": Measure("Lows under 70", "lows"),
    "very_low_events": Measure("Lows under 54", "lows <54"),
    "daily_insulin_u": Measure("Insulin", "insulin", "U/day"),
}
TARGET_OF = {target.field: target for target in TARGETS}


def number(field: str, value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.{MEASURES[field].digits}f}"


def misses_target(field: str, value: float) -> bool:
    return field in TARGET_OF and not TARGET_OF[field].met_by(value)


def target_text(target: Target) -> str:
    return f"{'over' if target.at_least else 'under'} {target.percent:g}%"


def interval_text(interval: Interval) -> str:
    mean, low, high = (None if value is None else f"{value:+z.1f}" for value in interval)
    return f"{mean}" if low is None else f"{mean} ({low}, {high})"


def counted(count: float, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def protocol(result: TrialResult) -> str:
    people = counted(len({trace.patient for trace in result.traces}), "person", "people")
    learned = f" after {counted(result.learn_days, 'day')} of learning" if result.learn_days else ""
    return f"{people}, {counted(result.days, 'day')}{learned}, seed {result.seed}, {result.plant} plant"


def printable(text: str) -> str:
    """A name without the control characters that would steer a terminal or break a line."""
    return "".join(character if character.isprintable() else " " for character in text)


def coverage(outcomes: Outcomes) -> str:
    readings = counted(outcomes.readings, "reading")
    text = f"{readings}, covering {outcomes.coverage_percent:.0f}% of {outcomes.days:.1f} days."
    if round(outcomes.days) < ENOUGH_DAYS or outcomes.coverage_percent < ENOUGH_COVERAGE_PERCENT:
        text += f" The consensus asks for {ENOUGH_COVERAGE_PERCENT}% of {ENOUGH_DAYS} days."
    return text


def period(readings: Readings, timezone: str) -> str:
    first, last = (datetime.fromtimestamp(readings.time_s[at], ZoneInfo(timezone)).date() for at in (0, -1))
    return f"{first} to {last} ({timezone})"
