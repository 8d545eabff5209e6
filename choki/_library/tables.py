"""Histories, traces and results as figures and as pandas tables."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd

from choki._library.person import Person
from controller_core.decision import STEP_S, Forecast
from controller_core.errors import InvalidInput
from controller_core.outcomes import Outcomes, sensor_outcomes
from controller_core.records import History
from device_adapters.exports.formats.plain import write_csv
from trials.results import MODES, Trace, TrialResult

_WHO = ("scenario", "controller", "patient")
_OUT_OF_100 = {"in_range", "in_tight_range", "below_54", "below_70", "above_180", "above_250", "gri"}


def outcomes(of: Person | Trace) -> Outcomes:
    """Time in range, the risk indices and the rest: of a person's readings, or of a trace's true glucose."""
    if isinstance(of, Person):
        return sensor_outcomes(of.history.readings)
    if not isinstance(of, Trace):
        problem = f"is a {type(of).__name__}; give a trace or what choki.read returns, or use choki.to_frame"
        raise InvalidInput("of", problem)
    from trials.report.scores import score

    return score(of)


def to_frame(data: Person | History | Forecast | Trace | Sequence[Trace] | TrialResult) -> pd.DataFrame:
    """A person's records, the steps of a forecast or of traces, or a trial's outcomes for each trace.

    All but a trial's outcomes are indexed by time. `read` takes a person's table back.
    """
    match data:
        case Person():
            return _records(data.history).tz_convert(data.therapy.timezone)
        case History():
            return _records(data)
        case Forecast():
            return _steps(data, data.start_s)
        case Trace():
            frame = _steps(data, data.start_s, **{name: getattr(data, name) for name in _WHO})
            return frame.assign(
                mode=np.array(MODES)[data.mode], reason=np.array(data.reason_codes)[data.reason]
            )
        case TrialResult():
            return pd.DataFrame(
                {name: getattr(trace, name) for name in _WHO} | outcomes(trace).to_json()
                for trace in data.traces
            )
        case [_, *_] if all(isinstance(each, Trace) for each in data):
            return pd.concat(map(to_frame, data))
    problem = (
        f"a {type(data).__name__} has no table; give a person, a forecast, a trial or one or more traces"
    )
    raise InvalidInput("data", problem)


def summary(result: TrialResult, baseline: str | None = None) -> pd.DataFrame:
    """Each outcome's `mean` over people, with the `low` and `high` ends of its 95% confidence interval.

    Rows are indexed by outcome, scenario and controller. With a `baseline` controller, the figures are each
    other controller's difference from it, person by person. One person alone has no interval. The intervals
    are Student's, and a mean's stops at the end of its outcome's scale, such as 0 or 100% of the time.
    """
    if not isinstance(result, TrialResult):
        raise InvalidInput("result", f"is a {type(result).__name__}; give what choki.trial returns")
    if baseline is not None and (baseline not in result.controllers or len(result.controllers) < 2):
        problem = (
            f"must be one of two or more controllers, and this trial has {', '.join(result.controllers)}"
        )
        raise InvalidInput("baseline", problem)
    from trials.report.scores import AVERAGED, Interval, mean_interval

    table = to_frame(result).set_index(list(_WHO))[list(AVERAGED)]
    rows: dict[tuple[str, str, str], Interval] = {}
    for (scenario, controller), people in table.groupby(level=["scenario", "controller"], sort=False):
        if controller != baseline:
            values = people.droplevel(["scenario", "controller"])
            if baseline is not None:
                values = values - table.xs((scenario, baseline), level=["scenario", "controller"])
            rows |= {
                (name, scenario, controller): mean_interval(values[name].to_numpy()) for name in AVERAGED
            }
    keys = sorted(rows, key=lambda key: key[0])
    index = pd.MultiIndex.from_tuples(keys, names=["outcome", "scenario", "controller"])
    frame = pd.DataFrame([rows[key] for key in keys], index, dtype=float)
    if baseline is None:
        highest = [100 if name in _OUT_OF_100 else np.inf for name, _, _ in keys]
        frame["low"], frame["high"] = np.maximum(frame["low"], 0), np.minimum(frame["high"], highest)
    return frame


def _records(history: History) -> pd.DataFrame:
    """The table that `choki export` writes."""
    text = io.StringIO()
    write_csv(history, text)
    text.seek(0)
    # Read as text first, because pandas' own parser may change a number's last digit.
    frame = pd.read_csv(text, index_col="time", dtype=str).drop(columns="id")
    frame = frame.astype(dict.fromkeys(frame.columns.drop(["override", "format"]), float))
    return frame.set_index(pd.to_datetime(frame.index, format="ISO8601", utc=True))


def _steps(data: Forecast | Trace, start_s: float, **labels: str) -> pd.DataFrame:
    columns = {name: values for name, values in vars(data).items() if isinstance(values, np.ndarray)}
    time_s = start_s + STEP_S * np.arange(len(data.basal_u_per_h))
    return pd.DataFrame(
        labels | columns, pd.to_datetime(time_s, unit="s", utc=True).round("us").rename("time")
    )
