"""Forecast errors on 15 real people: `python -m benchmarks.control.real_people [--samples DIR]`.

Each person is forecast with a population that was fitted on the other fold.
"""

import argparse
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.control.runs import no_neighbours
from benchmarks.control.tables import interval, print_table
from benchmarks.people import FILES, FOLDS, SAMPLES, absent, history_of
from benchmarks.tuning.population import day_one_without
from controller_core import adaptive
from controller_core.decision import DECISION_WINDOW_S, Case
from controller_core.predictor import _holder, learning
from trials.backtest import HORIZONS_MIN, period, run

__all__ = ["SAMPLES", "main"]

EVERY = 5  # moments; neighbours share nearly all of their error
STEPS = np.array(HORIZONS_MIN) // 5
QUANTILES = np.array([0.1, 0.5, 0.9])[:, None]
OURS = ("day one", "without CHoKI", "CHoKI, constants not fitted", "learned")


def scores(person: str, samples: Path) -> dict[str, np.ndarray]:
    """For each forecaster, rows of RMSE, pinball loss and the band's cover, by horizon."""
    history, plain = history_of(person, samples), day_one_without(person, samples)
    with (
        patch.object(adaptive, "day_one_model", lambda: plain),
        patch.object(learning, "day_one_model", lambda: plain),
    ):
        with patch.object(
            run, "_forecasts", lambda _: np.zeros((4, len(STEPS)))
        ):  # only its baselines are wanted
            result = run.backtest(history, None, FILES[person][1])
        past = period.known_at(history, result.start_s, result.split_s)

        def learned():
            return adaptive.learn(Case(past, result.therapy, None, result.split_s)).model

        models = {"day one": None, "learned": learned()}
        with patch.object(_holder, "fit", no_neighbours):
            models["without CHoKI"] = (model := learned()) and model.without_memory()
        with patch.object(_holder, "minimise_on_host", lambda _, start, *__: start):
            models["CHoKI, constants not fitted"] = learned()

        cases = [
            Case(period.known_at(history, now_s - DECISION_WINDOW_S, now_s), result.therapy, None, now_s)
            for now_s in result.time_s[::EVERY].tolist()
        ]
        made = {
            name: [adaptive.forecast(case._replace(model=model)) for case in cases]
            for name, model in models.items()
        }

    actual = result.actual_mg_dl[::EVERY]
    table = {}
    for name in ("persistence", "ridge"):
        errors = result.forecasts_mg_dl[name][::EVERY] - actual
        table[name] = np.sqrt((errors**2).mean(axis=0)) * np.array([[1], [np.nan], [np.nan]])
    for name in OURS:
        lines = np.array([(one.low_mg_dl, one.mean_mg_dl, one.high_mg_dl) for one in made[name]])[..., STEPS]
        miss = actual[:, None] - lines
        pinball = np.maximum(QUANTILES * miss, (QUANTILES - 1) * miss).mean(axis=(0, 1))
        inside = 100 * ((miss[:, 0] >= 0) & (miss[:, 2] <= 0)).mean(axis=0)
        table[name] = np.array([np.sqrt((miss[:, 1] ** 2).mean(axis=0)), pinball, inside])
    return table


def _cell(values: np.ndarray, form: str) -> str:
    return "" if np.isnan(values).all() else " / ".join(format(value, form) for value in values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--samples", type=Path, default=SAMPLES, help="the folder that holds the people's files"
    )
    parser.add_argument("--held-out", action="store_true", help="has no effect: everyone is scored by folds")
    samples = parser.parse_args().samples
    if missing := absent(samples):
        print(missing)
        return
    people = [*FOLDS["a"], *FOLDS["b"]]
    each = [scores(person, samples) for person in people]
    tables = {name: np.array([one[name] for one in each]) for name in each[0]}
    print(f"At {' / '.join(map(str, HORIZONS_MIN))} minutes, on the last 30% of each history.\n")
    rows = [(name, *map(_cell, table.mean(axis=0), (".1f", ".2f", ".0f"))) for name, table in tables.items()]
    print_table(("forecaster", "RMSE, mg/dL", "pinball loss, mg/dL", "in the 80% band, %"), rows)

    def change(ours: str, theirs: str, score: int, who: slice = slice(None)) -> tuple[str, ...]:
        a, b = tables[ours][who, score], tables[theirs][who, score]
        cells = (
            interval(lambda x, y: 100 * (x / y - 1), a[:, at], b[:, at], "+.1f") for at in range(len(STEPS))
        )
        worse = [person for person, x, y in zip(people[who], a, b, strict=True) if x.sum() > y.sum()]
        label = f"{ours} against {theirs}, {('RMSE', 'pinball')[score]}{', fold B' * (who != slice(None))}"
        return (label, *cells, ", ".join(worse) or "nobody")

    changes = [
        change("day one", "persistence", 0),
        change("day one", "persistence", 0, slice(len(FOLDS["a"]), None)),
        change("learned", "ridge", 0),
        change("learned", "without CHoKI", 0),
        change("learned", "without CHoKI", 1),
        change("CHoKI, constants not fitted", "without CHoKI", 1),
    ]
    print_table(("change, %", *(f"{minutes} min" for minutes in HORIZONS_MIN), "who does worse"), changes)


if __name__ == "__main__":
    main()
