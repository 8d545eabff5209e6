"""A trial's outcomes as JSON."""

from typing import Any

from trials.report.scores import differences, score, summaries
from trials.results import TrialResult

FORMAT_VERSION = 1


def to_json(result: TrialResult) -> dict[str, Any]:
    """In `summary` and `differences`, a `scenario` of null stands for all scenarios together."""
    return {
        "version": FORMAT_VERSION,
        "days": result.days,
        "learn_days": result.learn_days,
        "seed": result.seed,
        "plant": result.plant,
        "results": [
            {"scenario": t.scenario, "controller": t.controller, "patient": t.patient, **score(t).to_json()}
            for t in result.traces
        ],
        "summary": [
            {"scenario": row.scenario, "controller": row.controller, "people": row.people, **row.means}
            for row in summaries(result)
        ],
        "differences": [
            {
                "scenario": row.scenario,
                "controller": row.controller,
                "baseline": row.baseline,
                "people": row.people,
                **{field: interval._asdict() for field, interval in row.intervals.items()},
            }
            for row in differences(result)
        ],
    }
