"""The backtest: learn on the first part of a history, then forecast the rest moment by moment."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from controller_core import adaptive, limits
from controller_core.decide import learn
from controller_core.decision import DECISION_WINDOW_S, STEP_S, Case, Forecast
from controller_core.errors import InvalidInput
from controller_core.readings import usable
from controller_core.records import Boluses, Floats, History
from controller_core.therapy import Therapy
from device_adapters.exports import estimate_therapy
from trials.backtest import _ridge
from trials.backtest.arx import Arx, regressors
from trials.backtest.period import LEARNED_SHARE, known_at, moments, recorded_span_s, therapy_at
from trials.backtest.scores import HORIZONS_MIN, Backtest, UnitEffect

HORIZONS_S = 60.0 * np.array(HORIZONS_MIN)
# The linear baselines have about 40 weights to fit.
LEAST_TO_LEARN, LEAST_TO_SCORE = 100, 10
UNIT_PROBES = 50
# What a sensor can report. Every model's forecast is held within it, as the readings are.
REPORTABLE_MG_DL = (limits.SENSOR_LOW_MG_DL, limits.SENSOR_HIGH_MG_DL + 1)


def backtest(
    history: History,
    therapy: Therapy | None = None,
    timezone: str = "UTC",
    progress: Callable[[list[float]], Iterable[float]] = iter,
) -> Backtest:
    """Scores `adaptive`, `prior`, `arx`, `ridge` and `persistence` at once, or raises `InvalidInput`.

    Without a therapy, one in `timezone` is estimated from the part that is learned from.
    """
    history = replace(history, readings=usable(history.readings, -np.inf, np.inf))
    if len(history.readings) < 2:
        raise InvalidInput("files", "hold no sensor readings to forecast; add the sensor's export")
    start_s, end_s = recorded_span_s(history, history.readings)
    time_s = history.readings.between(start_s, end_s).time_s
    split_s = float(time_s[int(LEARNED_SHARE * len(time_s))]) if len(time_s) else end_s
    past = known_at(history, start_s, split_s)
    learned_s, followed = moments(past.readings, HORIZONS_S)
    scored_s, actual = moments(history.readings.between(split_s, end_s), HORIZONS_S)
    _require(len(learned_s), len(scored_s))

    notices = []
    if (left_out := len(history.readings) - len(time_s)) > 0:
        notices.append(
            f"{left_out:,} readings are left out, from days with no record of insulin or of meals."
        )
    if therapy is None:
        therapy, notice = estimate_therapy(past, timezone)
        notices.append(notice)
    newest = therapy

    def therapy_then(now_s: float) -> Therapy:
        return replace(therapy_at(history, newest, now_s), controller="adaptive")

    learned = learn(past, therapy_then(split_s), None, split_s)
    if learned.model is None:
        notices.append(
            f"Nothing was learned, so adaptive and prior use the therapy alone: {learned.reason.message}"
        )

    def case_at(now_s: float) -> Case:
        return Case(
            known_at(history, now_s - DECISION_WINDOW_S, now_s), therapy_then(now_s), learned.model, now_s
        )

    table = np.array([_forecasts(case_at(now_s)) for now_s in progress(scored_s.tolist())])
    made = np.isfinite(table).all(axis=(1, 2))
    _require(len(learned_s), int(made.sum()))
    if not made.all():
        notices.append(
            f"{(~made).sum():,} moments at which adaptive gave no forecast are left out for every model."
        )
    scored_s = scored_s[made]
    mean, low, high, prior = table[made].clip(*REPORTABLE_MG_DL).swapaxes(0, 1)

    arx = Arx.fit(regressors(past, therapy_then(split_s), learned_s), followed)
    rows = regressors(history, newest, scored_s)
    ridge = _ridge.forecasts(
        _ridge.columns(past, therapy_then(split_s), learned_s),
        followed,
        _ridge.columns(history, newest, scored_s),
    )
    forecasts = {
        "adaptive": mean,
        "prior": prior,
        "arx": arx.predict(rows).clip(*REPORTABLE_MG_DL),
        "ridge": ridge.clip(*REPORTABLE_MG_DL),
        "persistence": rows[:, :1].repeat(len(HORIZONS_S), axis=1),
    }
    probes_s = scored_s[:: max(len(scored_s) // UNIT_PROBES, 1)].tolist()
    return Backtest(
        start_s,
        split_s,
        end_s,
        scored_s,
        actual[made],
        forecasts,
        (low, high),
        therapy_then(split_s),
        learned.model.summary() if learned.model else None,
        _unit_effect(map(case_at, probes_s)),
        tuple(notices),
    )


def _require(to_learn: int, to_score: int) -> None:
    if to_learn < LEAST_TO_LEARN or to_score < LEAST_TO_SCORE:
        problem = (
            f"give {to_learn:,} moments to learn from and {to_score:,} to score, of {LEAST_TO_LEARN} and "
            f"{LEAST_TO_SCORE} needed; export at least two days of readings no more than 15 minutes apart"
        )
        raise InvalidInput("files", problem)


def _forecasts(case: Case) -> Floats:
    """Rows: adaptive's mean, its band's low and high edges, and the prior's mean. NaN if there are none."""
    full = adaptive.forecast(case)
    prior = full
    if case.model is not None:
        prior = adaptive.forecast(case._replace(model=case.model.without_memory()))  # type: ignore[attr-defined]
    if full is None or prior is None:
        return np.full((4, len(HORIZONS_S)), np.nan)
    curves = (
        (full, full.mean_mg_dl),
        (full, full.low_mg_dl),
        (full, full.high_mg_dl),
        (prior, prior.mean_mg_dl),
    )
    return np.array([_at(forecast, curve, case.now_s + HORIZONS_S) for forecast, curve in curves])


def _at(forecast: Forecast, curve: Floats, time_s: Floats) -> Floats:
    return np.interp(time_s, forecast.start_s + STEP_S * np.arange(len(curve)), curve)


def _unit_effect(cases: Iterable[Case]) -> UnitEffect:
    peaks, lowers = [], []
    for case in cases:
        boluses = Boluses.from_rows([*case.history.boluses.rows(), (case.now_s, 1.0)])
        before = adaptive.forecast(case)
        after = adaptive.forecast(case._replace(history=replace(case.history, boluses=boluses)))
        if before is not None and after is not None:
            drop = before.mean_mg_dl - after.mean_mg_dl
            peaks.append(drop.max())
            lowers.append(_at(before, drop, case.now_s + HORIZONS_S)[-1] > 0)
    return UnitEffect(float(np.mean(peaks)), 100 * float(np.mean(lowers)))
