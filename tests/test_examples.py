"""The scripts in examples/ run, at a small size."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import choki
from trials.oref0 import Unavailable

EXAMPLES = Path(__file__).parents[1] / "examples"
SMALL = ["--patients", "adult#001,adult#002", "--days", "1"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives the script's variables."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__")

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield run
    plt.close("all")


def test_own_controller(run, capsys):
    try:
        result = run("own_controller.py", *SMALL)["result"]
    except Unavailable as error:
        pytest.skip(str(error))
    assert result.controllers == ("proportional", "adaptive", "oref0")
    assert capsys.readouterr().out.count("proportional") == 6


def test_forecast_plot(run):
    (trace,) = choki.trial("everyday", "constant", "adult#001", seed=100).traces
    names = {"sensor_mg_dl": "glucose", "announced_g": "carbs", "bolus_u": "bolus"}
    choki.to_frame(trace)[list(names)].rename(columns=names).tz_localize(None).to_csv("mine.csv")
    made = run("forecast_plot.py", "mine.csv", "--timezone", "Europe/Rome")
    assert made["forecast"].index[0].isoformat() == "2026-01-07T20:55:00+01:00"
    assert plt.imread("forecast.png").std() > 0


def test_forecast_plot_asks_for_a_missing_time_zone(run, capsys):
    Path("mine.csv").write_text("time,glucose\n2026-01-05 08:00,120\n")
    with pytest.raises(SystemExit):
        run("forecast_plot.py", "mine.csv")
    assert "has local times with no zone" in capsys.readouterr().err


def test_sweep(run):
    made = run("sweep.py", "--targets", "100", "160", *SMALL)
    lower, higher = made["summary"].loc["mean_mg_dl"]["mean"]
    assert lower < higher
    assert plt.imread("sweep.png").std() > 0
