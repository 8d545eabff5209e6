"""The HTML reports. Each is one file that needs no network and runs no script."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from controller_core.daily_profile import DailyProfile, daily_profile
from controller_core.local_time import DAY_S, seconds_of_day
from controller_core.outcomes import SLOWEST_CADENCE_S, Outcomes, reportable, sensor_outcomes
from controller_core.records import Readings
from trials.report import curves, grids, strips, words
from trials.report.canvas import colour, drawn
from trials.report.scores import COMPARED, CONFIDENCE, by_pair, differences, score, summaries
from trials.results import Trace, TrialResult

# A page with more traces than this is too heavy to open. The riskiest people are kept; the CSV has all.
MAX_PEOPLE_DRAWN = 120
MAX_DAYS_DRAWN = 92


def trial_page(result: TrialResult) -> str:
    pairs = by_pair(differences(result))
    return _render(
        "trial.html",
        protocol=words.protocol(result),
        summaries=summaries(result),
        comparisons=[{"rows": rows, "figure": drawn(grids.forest, rows)} for rows in pairs.values()],
        compared=COMPARED,
        confidence=f"{CONFIDENCE:.0%}",
        scenarios=[_scenario(result, name) for name in result.scenarios],
    )


def person_page(readings: Readings, outcomes: Outcomes, timezone: str, notes: Sequence[str]) -> str:
    """The report on a real sensor's readings."""
    readings = reportable(readings)
    second_of_day = seconds_of_day(timezone, readings.time_s)
    days = _days(readings, timezone)
    return _render(
        "person.html",
        outcomes=outcomes,
        period=words.period(readings, timezone),
        notes=notes,
        profile=drawn(curves.profiles, {"": daily_profile(second_of_day, readings.glucose_mg_dl)}),
        grids=drawn(grids.risk_grids, {"": [outcomes]}),
        day_count=len(days),
        days=[_day(day, readings[part], second_of_day[part]) for day, part in days[-MAX_DAYS_DRAWN:]],
    )


def _scenario(result: TrialResult, name: str) -> dict[str, Any]:
    cohorts = {c: traces for c in result.controllers if (traces := result.select(name, c))}
    people: dict[str, list[Trace]] = defaultdict(list)
    for trace in result.select(name):
        people[trace.patient].append(trace)
    riskiest = set(sorted(people, key=lambda patient: -score(people[patient][0]).gri)[:MAX_PEOPLE_DRAWN])
    return {
        "name": name,
        "description": result.descriptions.get(name, ""),
        "controllers": list(cohorts),
        "over_time": drawn(curves.over_time, cohorts),
        "profiles": drawn(curves.profiles, {c: _profile(traces) for c, traces in cohorts.items()}),
        "grids": drawn(grids.risk_grids, {c: [*map(score, traces)] for c, traces in cohorts.items()}),
        "people_count": len(people),
        "people": [_person(traces) for patient, traces in people.items() if patient in riskiest],
    }


def _profile(traces: Sequence[Trace]) -> DailyProfile:
    second_of_day = np.concatenate([seconds_of_day(t.therapy.timezone, t.time_s) for t in traces])
    return daily_profile(second_of_day, np.concatenate([trace.glucose_mg_dl for trace in traces]))


def _person(traces: Sequence[Trace]) -> dict[str, Any]:
    first = traces[0]
    share = np.arange(len(first.glucose_mg_dl)) / len(first.glucose_mg_dl)
    return {
        "name": first.patient,
        "rules": np.arange(1, first.days) / first.days,
        "meals": share[first.carbs_g > 0],
        "lines": [
            {
                "outcomes": score(trace),
                "glucose": strips.glucose_path(share, trace.glucose_mg_dl),
                "basal": strips.basal_path(share, trace.basal_u_per_h / trace.therapy.max_basal_u_per_h),
            }
            for trace in traces
        ],
    }


def _days(readings: Readings, timezone: str) -> list[tuple[date, slice]]:
    zone, days, start = ZoneInfo(timezone), [], 0
    for day, times in groupby(readings.time_s.tolist(), lambda t: datetime.fromtimestamp(t, zone).date()):
        count = sum(1 for _ in times)
        days.append((day, slice(start, start + count)))
        start += count
    return days


def _day(day: date, readings: Readings, second_of_day: np.ndarray) -> dict[str, Any]:
    path = strips.glucose_path(second_of_day / DAY_S, readings.glucose_mg_dl, 2 * SLOWEST_CADENCE_S / DAY_S)
    line = {"outcomes": sensor_outcomes(readings), "glucose": path, "basal": ""}
    return {"name": f"{day:%a} {day}", "rules": (0.25, 0.5, 0.75), "meals": (), "lines": [line]}


def _render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("trials.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(words=words, strips=strips, colour=colour)
    return environment.get_template(template).render(values)
