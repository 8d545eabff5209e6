"""A reproduction as JSON: our figures, the published ones, and the paper's claims put to the test."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller_core.outcomes import TARGETS, outcomes
from controller_core.paper.identification import probes
from controller_core.paper.insulin_limit import share_left
from controller_core.paper.narx import PMOL_MIN_PER_U_H
from trials.paper import published
from trials.paper.reproduce import STEADY, VARYING, Person, Reproduction
from trials.results import STEP_MIN, Trace

Row = dict[str, Any]
FORMAT = 1
_MEANS = (
    *("mean_mg_dl", "sd_mg_dl", "below_54", "below_70", "in_range", "above_180", "above_250", "gri"),
    *("basal_mean_pmol_min", "basal_sd_pmol_min", "at_reference_percent"),
)
# About one pump step.
_AT_REFERENCE_U_PER_H = 0.025


def to_json(found: Reproduction) -> Row:
    results = {key: [_result(trace) for trace in traces] for key, traces in found.traces.items()}
    people = [_identification(name, person) for name, person in found.people.items()]
    tables = {
        "settings": published.SETTINGS,
        "no-limit": published.WITHOUT_LIMIT,
        "limit": published.WITH_LIMIT,
    }
    return {
        "format": FORMAT,
        "days": found.days,
        "seed": found.seed,
        "settings": found.recipe.to_json(),
        "identification": people,
        "with_published_constants": [
            {"patient": name, **model.summary()["parts"][0]}
            | {"probes": {probe.name: probe.passed for probe in probes(model)}}
            for name, model in found.with_published_constants.items()
        ],
        "summary": [
            {"scenario": scenario, "controller": run} | {name: mean(rows, name) for name in _MEANS}
            for (scenario, run), rows in results.items()
        ],
        "claims": [
            {"claim": claim, "holds": bool(holds), "measured": measured}
            for claim, holds, measured in _claims(people, results)
        ],
        "results": [row for rows in results.values() for row in rows],
        "published": {
            name: [{"adult": adult} | row._asdict() for adult, row in table.items()]  # type: ignore[attr-defined]
            for name, table in tables.items()
        },
    }


def mean(rows: Sequence[Row], name: str) -> float:
    return float(np.mean([row[name] for row in rows]))


def _result(trace: Trace) -> Row:
    basal = trace.basal_u_per_h
    at_reference = np.abs(basal - trace.therapy.basal_u_per_h.daily_mean()) < _AT_REFERENCE_U_PER_H
    return {
        **{name: getattr(trace, name) for name in ("scenario", "controller", "patient")},
        **outcomes(trace.glucose_mg_dl, insulin_u=trace.daily_insulin_u * trace.days).to_json(),
        "basal_mean_pmol_min": float(basal.mean()) * PMOL_MIN_PER_U_H,
        "basal_sd_pmol_min": float(basal.std()) * PMOL_MIN_PER_U_H,
        "at_reference_percent": 100 * float(at_reference.mean()),
    }


def _identification(name: str, person: Person) -> Row:
    model = person.model
    age_min = np.arange(len(person.bolus_left), dtype=np.float64) * STEP_MIN
    acting = age_min < model.settings.insulin_duration_min
    curves: Any = ("linear", "exponential", "polynomial")
    misses = {
        c: (share_left(age_min, replace(model.settings, insulin_curve=c)) - person.bolus_left) for c in curves
    }
    return {
        "patient": name,
        "reference_pmol_min": model.reference_pmol_min,
        "glucose_weight": model.settings.glucose_weight,
        **model.summary()["parts"][0],
        "probes": {probe.name: probe.passed for probe in person.probes},
        "cross_validated_orders": list(person.cross_validated.orders),
        "cross_validated_rmse_mg_dl": person.cross_validated.rmse_mg_dl,
        "curve_bias_percent": {curve: 100 * float(miss[acting].mean()) for curve, miss in misses.items()},
    }


def _claims(people: list[Row], results: dict[tuple[str, str], list[Row]]) -> Iterator[tuple[str, bool, str]]:
    """Each claim whose runs were made: its gist, whether it holds, and the measurement that says so."""

    def everyone(claim: str, rows: Sequence[Any], test: Callable[[Any], bool]) -> tuple[str, bool, str]:
        passed = sum(map(test, rows))
        return claim, passed == len(rows), f"{passed} of {len(rows)} people"

    def meets_low_targets(row: Row) -> bool:
        return all(target.met_by(row[target.field]) for target in TARGETS if "below" in target.field)

    if people:
        yield everyone("The four probes go the right way", people, lambda p: all(p["probes"].values()))
        claim = "The linear curve overestimates insulin on board"
        yield everyone(claim, people, lambda p: p["curve_bias_percent"]["linear"] > 0)
    constant, free, limited = (results.get((STEADY, run)) for run in ("constant", "no-limit", "limit"))
    if limited and constant:
        ours, theirs = mean(limited, "below_70"), mean(constant, "below_70")
        measured = f"{ours:.1f}% under 70 mg/dL against {theirs:.1f}%"
        yield "Less time low than under constant basal", ours < theirs, measured
    if limited:
        yield everyone("Both targets for time low are met", limited, meets_low_targets)
        in_range = mean(limited, "in_range")
        yield "With the limit, time in range is under 70%", in_range < 70, f"{in_range:.1f}%"
    if limited and free:
        pairs = list(zip(limited, free, strict=True))
        yield everyone(
            "The limit raises mean glucose", pairs, lambda p: p[0]["mean_mg_dl"] > p[1]["mean_mg_dl"]
        )
    if free:
        yield everyone("Without the limit, GRI is in zone A or B", free, lambda row: row["gri"] <= 40)
    if varying := results.get((VARYING, "limit")):
        low = sum(row["low_events"] > 0 for row in varying)
        yield "Varying sensitivity brings lows for some", low > 0, f"{low} of {len(varying)} people"
