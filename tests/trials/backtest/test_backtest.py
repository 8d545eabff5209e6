"""The whole backtest, with the real controller."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from choki.app import run
from controller_core.errors import InvalidInput
from controller_core.records import Boluses, History, Meals, Readings, TempBasals
from device_adapters.exports.formats.plain import write_csv
from tests.support.exports import NOON
from trials.backtest import backtest

DAY_S = 86400


def person(days=4, step_s=900):
    """Three meals a day, each a rise and a fall, under sensor noise."""
    random = np.random.default_rng(100)
    time_s = NOON + np.arange(0, days * DAY_S, step_s)
    meals_s = NOON + 8 * 3600 * np.arange(3 * days) + random.integers(0, 3600, 3 * days)
    carbs_g = random.integers(30, 80, len(meals_s)).astype(float)
    hours = np.maximum(time_s[:, None] - meals_s, 0) / 3600
    glucose = 110 + 4 * (hours * np.exp(-hours)) @ carbs_g + random.normal(0, 3, len(time_s))
    deliveries = TempBasals.from_rows((NOON + 3600 * hour, 0.8, 60) for hour in range(24 * days))
    return History(
        Readings(time_s, glucose), Meals(meals_s, carbs_g), Boluses(meals_s, carbs_g / 10), deliveries
    )


@pytest.fixture(scope="module")
def result():
    return backtest(person())


def test_it_scores_the_last_thirty_percent(result):
    assert (result.split_s - NOON) / DAY_S == pytest.approx(0.7 * 4, abs=0.02)
    assert result.time_s[0] >= result.split_s
    glucose = dict(person().readings.rows())
    errors = [glucose[now_s + 3600] - glucose[now_s] for now_s in result.time_s]
    assert result.rmse_mg_dl("persistence")[1] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    for model in ("adaptive", "prior", "arx", "ridge"):
        assert result.forecasts_mg_dl[model].shape == result.actual_mg_dl.shape
        assert result.rmse_mg_dl(model)[1] < result.rmse_mg_dl("persistence")[1]
    assert result.unit_effect.lowers_percent == 100


def test_no_forecast_depends_on_anything_after_its_moment(result):
    history, moment_s = person(), result.time_s[40]

    def changed(columns, name):
        return replace(
            columns, **{name: getattr(columns, name) * np.where(columns.time_s > moment_s, 1.5, 1)}
        )

    other = backtest(
        History(
            changed(history.readings, "glucose_mg_dl"),
            changed(history.meals, "carbs_g"),
            changed(history.boluses, "units"),
            changed(history.deliveries, "rate_u_per_h"),
        )
    )
    assert other.therapy == result.therapy
    for model, forecasts in result.forecasts_mg_dl.items():
        assert other.forecasts_mg_dl[model][:41] == pytest.approx(forecasts[:41], abs=1e-6)
        assert other.forecasts_mg_dl[model][41] != pytest.approx(forecasts[41], abs=0.1)


@pytest.mark.parametrize(("history", "cause"), [(History(), "no sensor readings"), (person(1), "two days")])
def test_too_little_is_refused(history, cause):
    with pytest.raises(InvalidInput, match=cause):
        backtest(history)


def test_the_command(result, tmp_path, capsys):
    with (tmp_path / "person.csv").open("w", newline="") as file:
        write_csv(person(), file)
    assert run(["backtest", file.name, "--json", "--out", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["rmse_mg_dl"] == result.to_json()["rmse_mg_dl"]
    assert list(json.loads(out)["rmse_mg_dl"]["arx"]) == ["30", "60", "120"]
    assert "The therapy is estimated" in err
    assert [imread(path).std() > 0.05 for path in json.loads(out)["plots"]] == [True, True]

    assert run(["backtest", file.name]) == 0
    assert f"{result.rmse_mg_dl('adaptive')[0]:.1f}" in capsys.readouterr().out
