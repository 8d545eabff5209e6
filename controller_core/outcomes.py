"""Glucose outcomes: the consensus ranges, the risk indices and low events. Shares are percentages of time."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.local_time import DAY_S
from controller_core.readings import usable
from controller_core.records import Floats, Readings

VERY_LOW_MG_DL, LOW_MG_DL, TIGHT_MG_DL, HIGH_MG_DL, VERY_HIGH_MG_DL = 54.0, 70.0, 140.0, 180.0, 250.0

# A low event begins after this long under the limit, and ends after this long back above it.
EVENT_S = 15 * 60.0
# Sensors stamp their readings a few seconds early or late, or to the whole minute.
JITTER_S = 45.0
# No sensor reads more slowly than every 15 minutes, so no reading stands for much longer.
SLOWEST_CADENCE_S = 16 * 60.0
CVGA_ZONES = (("A", "Upper B", "Upper C"), ("Lower B", "B", "Upper D"), ("Lower C", "Lower D", "E"))


class Target(NamedTuple):
    """A consensus target: the outcome `field` is to be over `percent` if `at_least`, otherwise under it."""

    field: str
    percent: float
    at_least: bool = False

    def met_by(self, percent: float) -> bool:
        return percent > self.percent if self.at_least else percent < self.percent


TARGETS = (
    Target("below_54", 1),
    Target("below_70", 4),
    Target("in_range", 70, at_least=True),
    Target("above_180", 25),
    Target("above_250", 5),
)


@dataclass(frozen=True)
class Outcomes:
    """`below_70` includes `below_54`, and `above_180` includes `above_250`."""

    readings: int
    days: float
    coverage_percent: float
    mean_mg_dl: float
    sd_mg_dl: float
    cv_percent: float
    gmi_percent: float
    below_54: float
    below_70: float
    in_range: float
    in_tight_range: float
    above_180: float
    above_250: float
    gri: float
    gri_low: float
    gri_high: float
    gri_zone: str
    lbgi: float
    hbgi: float
    cvga_low_mg_dl: float
    cvga_high_mg_dl: float
    cvga_zone: str
    low_events: int
    very_low_events: int
    daily_insulin_u: float | None = None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def outcomes(
    glucose_mg_dl: Floats | Sequence[float], step_s: float = 300.0, insulin_u: float | None = None
) -> Outcomes:
    """Outcomes of exact, evenly spaced glucose, such as a simulator's. `insulin_u` is all that was given."""
    glucose = np.asarray(glucose_mg_dl, dtype=np.float64)
    if glucose.ndim != 1 or len(glucose) == 0 or not np.isfinite(glucose).all():
        raise InvalidInput("glucose_mg_dl", "give one person's values: at least one, and all finite")
    time_s = step_s * np.arange(len(glucose), dtype=np.float64)
    return _measure(time_s, glucose, glucose, np.full(len(glucose), float(step_s)), insulin_u)


def sensor_outcomes(readings: Readings, insulin_u: float | None = None) -> Outcomes:
    """Outcomes of a real sensor's readings, at any spacing. Gaps count as neither in nor out of range."""
    time_s, glucose = vars(reportable(readings)).values()
    if len(time_s) == 0:
        raise InvalidInput("readings", "there is no glucose reading to report on; check the file or period")
    return _measure(time_s, glucose, _as_displayed(glucose), durations_s(time_s), insulin_u)


def reportable(readings: Readings) -> Readings:
    """The readings without error codes and repeats, and with every "Low" at 39 mg/dL."""
    valid = usable(readings, -np.inf, np.inf)
    return Readings(valid.time_s, np.maximum(valid.glucose_mg_dl, limits.SENSOR_LOW_MG_DL))


def durations_s(time_s: Floats) -> Floats:
    """How long each reading stands for: half-way to its neighbours, or half the sensor's cadence at a gap.

    The cadence is found locally, so a change of sensor or a burst of manual scans does not tilt a share.
    """
    if len(time_s) < 2:
        return np.full(len(time_s), 300.0)
    interval_s = np.diff(time_s)
    nearby_s = sliding_window_view(np.pad(interval_s, 12, mode="reflect"), 25)
    cadence_s = np.minimum(np.partition(nearby_s, 18, axis=1)[:, 18], SLOWEST_CADENCE_S)
    covered_s = np.pad(np.where(interval_s > 1.5 * cadence_s, cadence_s, interval_s), 1, mode="edge")
    return (covered_s[:-1] + covered_s[1:]) / 2


def percentiles(values: Floats, weights: Floats, percents: Sequence[float]) -> Floats:
    """Weighted percentiles. With equal weights they are NumPy's linear ones."""
    order = values.argsort()
    middles = weights[order].cumsum() - weights[order] / 2
    wanted = middles[0] + np.asarray(percents) / 100 * (middles[-1] - middles[0])
    return np.interp(wanted, middles, values[order])


def _symmetric(glucose: Floats) -> Floats:
    """Kovatchev's scale, on which a low is negative and the risk is ten times the square."""
    # A simulated overdose can reach zero, where the risk function is not defined.
    return 1.509 * (np.log(np.maximum(glucose, 1.0)) ** 1.084 - 5.381)


def _as_displayed(glucose: Floats) -> Floats:
    """Whole mg/dL, so that the limits in mmol/L (3.0, 3.9, 7.8, 10.0, 13.9) fall on their own side."""
    return np.where(abs(glucose - 7.8 * limits.MG_DL_PER_MMOL_L) < 0.02, TIGHT_MG_DL, glucose.round())


def _measure(
    time_s: Floats, glucose: Floats, banded: Floats, duration_s: Floats, insulin_u: float | None
) -> Outcomes:
    count, covered_s = len(glucose), float(duration_s.sum())
    span_s = float(time_s[-1] - time_s[0] + (duration_s[0] + duration_s[-1]) / 2)

    def average(values: Any) -> float:
        return float((duration_s * values).sum()) / covered_s

    mean = average(glucose)
    sd = (average((glucose - mean) ** 2) * count / max(count - 1, 1)) ** 0.5
    below_54, below_70 = 100 * average(banded < VERY_LOW_MG_DL), 100 * average(banded < LOW_MG_DL)
    above_180, above_250 = 100 * average(banded > HIGH_MG_DL), 100 * average(banded > VERY_HIGH_MG_DL)
    gri_low, gri_high = below_54 + 0.8 * (below_70 - below_54), above_250 + 0.5 * (above_180 - above_250)
    gri = min(100.0, 3.0 * gri_low + 1.6 * gri_high)
    symmetric = _symmetric(glucose)
    lowest, highest = percentiles(glucose, duration_s, (2.5, 97.5)).tolist()
    return Outcomes(
        readings=count,
        days=span_s / DAY_S,
        coverage_percent=min(100.0, 100 * covered_s / span_s),
        mean_mg_dl=mean,
        sd_mg_dl=sd,
        cv_percent=100 * sd / mean if mean > 0 else 0.0,
        gmi_percent=3.31 + 0.02392 * mean,
        below_54=below_54,
        below_70=below_70,
        in_range=100 * average((banded >= LOW_MG_DL) & (banded <= HIGH_MG_DL)),
        in_tight_range=100 * average((banded >= LOW_MG_DL) & (banded <= TIGHT_MG_DL)),
        above_180=above_180,
        above_250=above_250,
        gri=gri,
        gri_low=gri_low,
        gri_high=gri_high,
        gri_zone="ABCDE"[sum(gri > edge for edge in (20, 40, 60, 80))],
        lbgi=average(10 * np.minimum(symmetric, 0) ** 2),
        hbgi=average(10 * np.maximum(symmetric, 0) ** 2),
        cvga_low_mg_dl=lowest,
        cvga_high_mg_dl=highest,
        cvga_zone=CVGA_ZONES[(lowest < 90) + (lowest < 70)][(highest > 180) + (highest > 300)],
        low_events=_events(time_s, duration_s, banded < LOW_MG_DL),
        very_low_events=_events(time_s, duration_s, banded < VERY_LOW_MG_DL),
        daily_insulin_u=None if insulin_u is None else float(insulin_u) * DAY_S / span_s,
    )


def _events(time_s: Floats, duration_s: Floats, low: Any) -> int:
    """Counts spells of `EVENT_S` or more. A shorter recovery, or a shorter gap, does not split one."""
    time_s, duration_s = time_s[low], duration_s[low]
    if len(time_s) == 0:
        return 0
    begins_s, ends_s = time_s - duration_s / 2, time_s + duration_s / 2
    pause_s = np.concatenate(([np.inf], begins_s[1:] - ends_s[:-1]))
    run = (np.diff(low.nonzero()[0], prepend=-2) > 1) | (pause_s >= EVENT_S - JITTER_S)
    spell = (pause_s >= EVENT_S - JITTER_S).cumsum()
    long_enough = np.add.reduceat(duration_s, run.nonzero()[0]) >= EVENT_S - JITTER_S
    return len(set(spell[run][long_enough].tolist()))
