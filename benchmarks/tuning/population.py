"""What real people have in common: the prior that day one starts from, and the trend and band of its errors.

`python -m benchmarks.tuning.population` fits the trend and the band on everyone, and writes them out.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.people import EVERYONE, FOLDS, SAMPLES, absent, week_of
from controller_core.decision import STEP_S
from controller_core.predictor import _population, fitting, parameters
from controller_core.predictor.forecast import band_scale
from controller_core.predictor.hindsight import Hindsight, look_back
from controller_core.predictor.learning import COLD_STEPS, STEPS
from controller_core.predictor.memory import HORIZONS_STEPS
from controller_core.predictor.model import AdaptiveModel, day_one_model
from controller_core.predictor.timeline import RECORDED_ROWS, lay_out
from controller_core.predictor.trend import INSULIN_FEATURES, fit_trend, trend_terms


@cache
def rows_of(person: str, samples: Path = SAMPLES) -> np.ndarray:
    """The weeks before the last one, under the settings that they suggest."""
    record = week_of(person, 0, samples)
    history, end_s = record.before, record.before.readings.time_s[-1]
    rows = lay_out(history, history.readings, record.therapy, None, end_s - STEPS * STEP_S, STEPS, end_s)
    rows[RECORDED_ROWS, : rows[1].argmax()] = 0
    return rows


def typical_offsets(people: tuple[str, ...]) -> np.ndarray:
    """The median of each parameter over the people's own fits. Nobody's meal times are assumed."""
    offsets = np.median([fitting.fit(parameters.DAY_ONE, rows_of(one), COLD_STEPS) for one in people], axis=0)
    offsets[parameters.NAMED :] = 0
    return offsets


def population_model(values: np.ndarray, people: tuple[str, ...], samples: Path = SAMPLES) -> AdaptiveModel:
    """This prior, with the trend and the band of the errors that it makes on these people."""
    model = replace(day_one_model(), values=values)
    each = [look_back(model.predictor, rows_of(person, samples)) for person in people]
    seen = Hindsight(*map(np.concatenate, zip(*each, strict=True)))
    seen = seen.where(seen.known.all(axis=1))
    of_insulin = np.asarray(model.predictor.responses.of_lags)[:INSULIN_FEATURES, HORIZONS_STEPS - 1]
    trend = fit_trend(seen.features, seen.followed_mg_dl - seen.forecasts_mg_dl, of_insulin)
    forecasts = seen.forecasts_mg_dl + np.sum(trend_terms(trend, seen.features), axis=0)
    band = np.quantile((seen.followed_mg_dl - forecasts) / band_scale(forecasts), [0.1, 0.9], axis=0)
    return replace(model, trend=trend, band=band)


def day_one_without(person: str, samples: Path = SAMPLES) -> AdaptiveModel:
    """Day one with the trend and the band of the other fold, which the person is not in."""
    return _day_one_of(next(people for people in FOLDS.values() if person not in people), samples)


@cache
def _day_one_of(people: tuple[str, ...], samples: Path) -> AdaptiveModel:
    return population_model(_population.VALUES, people, samples)


def _literal(array: np.ndarray) -> str:
    rows = (", ".join(f"{value:.4g}" for value in row) for row in array)
    return "np.array([\n" + "".join(f"    [{row}],\n" for row in rows) + "])"


def write(values: np.ndarray) -> None:
    """Rewrites the numbers in `_population.py`, under its docstring."""
    values = np.array([float(f"{value:.3g}") for value in values])
    model, path = population_model(values, EVERYONE), Path(_population.__file__)
    named = "".join(
        f"    {value:g},  # {name}\n"
        for name, value in zip(parameters.Parameters._fields, values, strict=False)
    )
    head = path.read_text().partition("# fmt: off\n")[0]
    named += f"    *[0.0] * {2 * parameters.HARMONICS},  # appetite\n"
    path.write_text(
        f"{head}# fmt: off\nVALUES = np.array([\n{named}])\n"
        f"TREND = {_literal(model.trend)}\nBAND = {_literal(model.band)}\n"
    )


if __name__ == "__main__":
    print(absent() or write(_population.VALUES) or f"Wrote {_population.__file__}.")
