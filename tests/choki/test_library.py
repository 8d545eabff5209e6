import subprocess
import sys
import tomllib
from dataclasses import replace
from datetime import datetime, timedelta
from importlib.metadata import version
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import choki
from choki.app import run
from controller_core.decide import decide
from controller_core.records import Boluses, History, Meals, Override, PastTherapy, Readings, TempBasals
from controller_core.therapy import Schedule
from trials.report import to_json

ROOT = Path(__file__).parents[2]
ROME = ZoneInfo("Europe/Rome")
THERAPY = {"basal_u_per_h": 1, "isf_mg_dl_per_u": 45, "carb_ratio_g_per_u": 10, "max_basal_u_per_h": 4}
# The clocks go back in this night.
TIMES = pd.date_range("2025-10-25 22:00", periods=96, freq="5min", tz=ROME)
TABLE = pd.DataFrame({"glucose": 130.0 + np.arange(96), "carbs": 0.0}, TIMES)
PERSON = choki.read(TABLE, therapy=THERAPY)


def half(case):
    return case.therapy.scheduled_u_per_h(case.now_s) / 2


@pytest.fixture(scope="module")
def result():
    return choki.trial(["missed", "fasting"], [half, "constant"], "drawn:3", days=1, seed=100)


def test_importing_loads_nothing_heavy_and_reading_loads_no_jax(tmp_path):
    TABLE.to_csv(tmp_path / "a.csv", index_label="time")
    script = """
import sys, choki
assert not {"numpy", "pandas", "jax"} & set(sys.modules)
from choki import *
import choki.gym
assert len(to_frame(read("a.csv"))) == outcomes(read("a.csv")).readings == 96
assert "jax" not in sys.modules and not hasattr(choki, "nothing") and "trial" in dir(choki)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)


def test_the_release_is_told_and_every_package_is_marked_as_typed(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out.split() == ["choki-loop", version("choki-loop")]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert [name for name in packages if not (ROOT / name / "py.typed").exists()] == []


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (TABLE, {}),
        (TABLE.reset_index(names="time"), {}),
        (TABLE.assign(time=TIMES).rename_axis("time"), {}),
        (TABLE.assign(time=TIMES), {}),
        (TABLE.tz_localize(None), {"timezone": "Europe/Rome"}),
        (TABLE.tz_convert("Asia/Tokyo")[::-1], {"timezone": "Europe/Rome"}),
        (TABLE.rename(columns={"glucose": "y"}), {"columns": {"glucose": "y"}}),
        (pd.concat({7: TABLE, 8: TABLE + 9}, names=["subject", "time"]), {"person": 7}),
    ],
)
def test_a_frame_is_read_wherever_its_times_are(frame, options):
    person = choki.read(frame, **options)
    assert person.history.readings.rows() == [(time.timestamp(), x) for time, x in TABLE["glucose"].items()]
    assert (person.last_reading_time, person.therapy.timezone) == (TIMES[-1], "Europe/Rome")
    assert person.therapy_is_estimated and "therapy is estimated" in person.notes[-1]
    assert person.notes[0].startswith("DataFrame (")


def test_every_kind_of_record_comes_back_from_a_frame():
    start_s = TIMES[0].timestamp()
    history = replace(
        PERSON.history,
        meals=Meals.from_rows([(start_s + 0.5, 100 / 3)]),
        boluses=Boluses.from_rows([(start_s, 0.1 + 0.2)] * 2),
        deliveries=TempBasals.from_rows([(start_s, 0, 30)]),
        meter_readings=Readings.from_rows([(start_s, 99)]),
        low_treatments=Meals.from_rows([(start_s + 60, 15)]),
        overrides=(Override("insulin", start_s, start_s + 3600, 120, 150),),
    )
    back = choki.read(choki.to_frame(replace(PERSON, history=history)))
    assert back.therapy.timezone == "Europe/Rome"
    for name, records in vars(history).items():
        assert getattr(back.history, name) == records or getattr(back.history, name).rows() == records.rows()
    assert choki.to_frame(History()).empty


def test_a_decision_is_the_cores_for_any_spelling_of_its_time_and_sees_nothing_later():
    at = TIMES[70]
    later = [(at.timestamp() + 60, 50)]
    kinds = {"meals": Meals, "boluses": Boluses, "meter_readings": Readings, "low_treatments": Meals}
    person = replace(
        PERSON, history=replace(PERSON.history, **{k: v.from_rows(later) for k, v in kinds.items()})
    )
    expected = decide(History(PERSON.history.readings[:71]), PERSON.therapy, None, at.timestamp())
    for spelling in (at, at.to_pydatetime(), at.isoformat(), at.timestamp(), np.int64(at.timestamp())):
        assert choki.decide(person, at=spelling).command == expected.command
    assert choki.forecast(person, at=at).equals(choki.forecast(choki.read(TABLE[:71], therapy=THERAPY)))
    assert choki.decide(person, at=TIMES[-1] + timedelta(hours=1)).command.mode == "fallback"


def test_a_forecast_is_in_local_time_under_the_therapy_of_its_moment():
    earlier = PastTherapy(TIMES[50].timestamp(), replace(PERSON.therapy, basal_u_per_h=Schedule.constant(2)))
    person = replace(PERSON, history=replace(PERSON.history, past_therapies=(earlier,)))
    then, now = choki.forecast(person, at=TIMES[40]), choki.forecast(person)
    assert (then.index[0], now.index[0], str(now.index.tz)) == (TIMES[40], TIMES[-1], "Europe/Rome")
    assert now.index[-1] - now.index[0] == timedelta(hours=5)
    assert (set(then["basal_u_per_h"]), set(now["basal_u_per_h"])) == ({2}, {1})
    assert (now["low_mg_dl"] <= now["high_mg_dl"]).all()


def test_a_trials_tables_agree_with_its_report(result):
    document = to_json(result)
    assert choki.to_frame(result).to_dict("records") == document["results"]
    means, differences = choki.summary(result), choki.summary(result, baseline="constant")
    for row in document["summary"][:4]:
        assert means.loc["gri", row["scenario"], row["controller"]]["mean"] == pytest.approx(row["gri"])
    for row in document["differences"][:2]:
        assert dict(differences.loc["mean_mg_dl", row["scenario"], "half"]) == pytest.approx(
            row["mean_mg_dl"]
        )
    alone = choki.summary(replace(result, traces=result.traces[:1]))
    assert alone["low"].isna().all() and alone["mean"].notna().all()


def test_the_interval_of_a_mean_stays_on_its_outcomes_scale(result):
    first, second = result.select(result.scenarios[0], "half")[:2]
    apart = [
        replace(trace, glucose_mg_dl=np.full_like(trace.glucose_mg_dl, level))
        for trace, level in ((first, 120), (second, 300))
    ]
    means = choki.summary(replace(result, traces=apart)).droplevel(["scenario", "controller"])
    assert list(means.loc["in_range"]) == [50, 0, 100]
    assert list(means.loc["mean_mg_dl"]) == pytest.approx([210, 0, 210 + 12.706 * 90], abs=0.1)


def test_a_function_runs_behind_the_gate(result):
    steps = choki.to_frame(result.select(controller="half"))
    assert len(steps) == 6 * 288 and set(steps["mode"]) >= {"fallback", "closed_loop"}
    trace = result.traces[0]
    rates = choki.to_frame(trace).query("reason == 'proposed'")["commanded_u_per_h"]
    assert len(rates) > 100 and np.allclose(rates, trace.therapy.basal_u_per_h.values[0] / 2, atol=0.025)
    (greedy,) = choki.trial("fasting", {"greedy": lambda case: 99}, "adult#001", days=1, seed=100).traces
    assert greedy.controller == "greedy" and greedy.basal_u_per_h.max() <= greedy.therapy.max_basal_u_per_h
    with pytest.warns(UserWarning, match="gave no rate in"):
        choki.trial("fasting", lambda case: np.nan, "adult#001", days=1, seed=100)


def test_reliving_with_less_insulin_raises_glucose_by_the_strength():
    (trace,) = choki.trial("everyday", "constant", "adult#001", seed=100).traces
    person = choki.read(choki.to_frame(trace), columns={"glucose": "sensor_mg_dl", "carbs": "announced_g"})
    table = choki.relive(person, half, days=1, strengths=[0.5, 1])
    means = table.set_index(["controller", "strength"])["mean_mg_dl"]
    assert means["lived", 0.5] == means["lived", 1] < means["half", 0.5] < means["half", 1]
    assert table.attrs["notes"] == []


def test_reprs_are_one_line_that_says_what_it_is(result):
    decision = choki.decide(PERSON, at=TIMES[-1])
    expected = {
        PERSON: "Europe/Rome with a known therapy: <History: 96 readings, 2025-10-25 20:00 UTC to ",
        History(): "no records",
        Meals.from_rows([(np.inf, 1)]): "1 rows of time_s, carbs_g, inf s",
        decision: f"03:55 UTC: {decision.command.rate_u_per_h:g} U/h",
        decision.proposal.forecast: "61 five-minute steps",
        choki.learn(PERSON): "no new model",
        PERSON.therapy: "<Schedule: 45 from 00:00>",
        result: "controllers=('half', 'constant'), people=3",
        result.traces[0]: "drawn#0001 under half in missed, 288",
    }
    for thing, words in expected.items():
        assert words in repr(thing) and "\n" not in repr(thing)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: choki.read(TABLE.tz_localize(None)), "(?s)^DataFrame: has local times.*timezone="),
        (lambda: choki.read(TABLE.reset_index(drop=True)), "^DataFrame: .*time"),
        (lambda: choki.read(pd.DataFrame()), "^DataFrame: "),
        (lambda: choki.read(TABLE["glucose"]), "or a DataFrame"),
        (lambda: choki.read([]), "one or more paths"),
        (lambda: choki.read(TABLE, date_order="dmy"), "day-first"),
        (lambda: choki.read(TABLE, therapy={"basal": 1}), "not a therapy setting"),
        (lambda: choki.decide(PERSON, at=datetime.fromisoformat("2025-10-26 02:30")), "no time zone"),
        (lambda: choki.decide(PERSON, at="2025-10-26 02:30"), "no time zone"),
        (lambda: choki.decide(PERSON, at=pd.NaT), "no time zone"),
        (lambda: choki.decide(PERSON, at=np.datetime64("2025-10-26")), "neither"),
        (lambda: choki.decide(PERSON, at=1000 * TIMES[0].timestamp()), "neither"),
        (lambda: choki.decide(PERSON, at=np.nan), "neither"),
        (lambda: choki.decide(PERSON, at="yesterday"), "not a time"),
        (lambda: choki.decide(TABLE, at=TIMES[0]), "what choki.read returns"),
        (lambda: choki.forecast(PERSON, choki.learn(PERSON)), "is a Learned"),
        (lambda: choki.forecast(PERSON, at=TIMES[-1] + timedelta(days=1)), "no reading in the hour"),
        (lambda: choki.learn(replace(PERSON, history=History())), "no glucose readings"),
        (lambda: choki.trial(controllers=[3]), "neither a name nor a function"),
        (lambda: choki.trial(controllers=[lambda case: 0, lambda case: 1]), "another name"),
        (lambda: choki.trial("fasting", lambda case: None, "adult#001"), "returned None"),
        (lambda: choki.trial({"extends": "everyday", "therapi": {}}), "did you mean therapy"),
        (lambda: choki.relive(PERSON, {"lived": half}), "the record itself"),
        (lambda: choki.relive(PERSON, strengths=[]), "at least one"),
        (lambda: choki.outcomes([100, 110]), "is a list"),
        (lambda: choki.to_frame([]), "has no table"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(choki.InvalidInput, match=words):
        mistake()


def test_a_baseline_must_be_in_the_trial(result):
    with pytest.raises(choki.InvalidInput, match="this trial has half, constant"):
        choki.summary(result, baseline="oref0")
