import json

import pytest

from choki.app import run
from controller_core import constant

SMALL = ["trial", "--patients", "adult#001,child#001", "--days", "1", "--controller", "constant"]


def test_json_is_one_document_and_a_seed_repeats_it(capsys, tmp_path):
    (tmp_path / "a, b.toml").write_text('extends = "missed"')
    printed = []
    for seed in ("100", "100", "101"):
        scenarios = ["--scenario", "paper,fasting", "--scenario", str(tmp_path / "a, b.toml")]
        assert run([*SMALL, *scenarios, "--seed", seed, "--json"]) == 0
        printed.append(json.loads(capsys.readouterr().out)["results"])
    assert printed[0] == printed[1] != printed[2]
    assert [row["scenario"] for row in printed[0][::2]] == ["paper", "fasting", "a, b"]
    assert {"controller", "patient", "readings", "mean_mg_dl", "below_54", "in_range", "gri"} < set(
        printed[0][0]
    )


def test_out_holds_the_report_and_no_checkpoints_once_done(capsys, tmp_path):
    assert run([*SMALL, "--out", str(tmp_path / "new")]) == 0
    assert "everyday" in capsys.readouterr().out
    assert {path.name for path in (tmp_path / "new").iterdir()} == {
        "report.html",
        "results.json",
        "steps.csv",
    }


def test_a_failing_controller_is_not_hidden_by_the_fallback(capsys, monkeypatch):
    monkeypatch.setattr(constant, "propose_many", lambda cases: 1 / 0)
    assert run(SMALL) == 0
    assert "constant gave no rate in 576 of 576 steps" in capsys.readouterr().err


def test_the_scenarios_are_listed(capsys):
    assert run(["trial", "--list-scenarios", "--json"]) == 0
    assert "second day" in json.loads(capsys.readouterr().out)["fasting"]


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("patients", "adult#1"),
        ("scenario", "none.toml"),
        ("controller", "pid"),
        ("days", "0"),
        ("out", __file__),
    ],
    ids=["patients", "scenario", "controller", "days", "out"],
)
def test_a_mistake_gets_one_line_that_names_the_option(capsys, option, value):
    assert run([*SMALL, f"--{option}", value]) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.startswith(f"choki: {option}: ") and printed.err.count("\n") == 1
