import json

import pytest

from choki.app import run
from controller_core.models import model_from_json
from trials.paper.reproduce import select_runs
from trials.paper.tables import tables
from trials.runner import run_trial

SMALL = ["--seed", "100", "--set", "points=400", "--set", "validation_days=2"]
FEW_ORDERS = ["--set", "glucose_orders=1,5", "--set", "carbs_orders=9", "--set", "basal_orders=3"]


def test_identify_writes_a_model_that_loads(tmp_path, capsys):
    file = tmp_path / "new" / "model.json"
    assert run(["identify", "--out", str(file), "--json", *SMALL, "--set", "part_starts_h=4,16"]) == 0
    printed, model = json.loads(capsys.readouterr().out), model_from_json(json.loads(file.read_text()))
    assert printed["parts"] == model.summary()["parts"]
    assert sum(part["points"] for part in printed["parts"]) == 800
    assert printed["reference_u_per_h"] == pytest.approx(1.267, abs=0.001)
    assert run(["identify", "--out", str(file), *SMALL, "--set", "part_starts_h=4,16"]) == 0
    assert "From 16:00" in capsys.readouterr().out


def test_the_listed_settings_can_be_typed_back(capsys):
    assert run(["identify", "--list-settings"]) == 0
    listed = capsys.readouterr().out
    assert "hypo_weight=1e+07\n" in listed
    assert run(["identify", "--list-settings", *(f"--set={line}" for line in listed.split())]) == 0
    assert capsys.readouterr().out == listed


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["identify", "--patient", "adults"], "one person"),
        (["identify", "--patient", "adult#011"], "adult#011"),
        (["identify", "--out", "."], "is a folder"),
        (["identify", "--out", "file/model.json"], "cannot write in file"),
        (["reproduce", "--out", "file"], "cannot write in file"),
        (["reproduce", "--run", "limits"], "use constant,"),
        (["reproduce", "--days", "0"], "--days"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(arguments, reason, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert run(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert reason in line


def test_future_work_runs_only_when_asked_for():
    usual, every = select_runs([], False), select_runs([], True)
    assert [each.name for each in every if each not in usual] == [
        "exponential",
        "polynomial",
        "online",
        "day-parts",
    ]


def test_reproduce_sets_our_figures_beside_the_published_ones(tmp_path, capsys):
    runs = ["--run", "constant", "--run", "limit", "--run", "no-limit-gated"]
    arguments = ["reproduce", "--patients", "adult#001", "--days", "1", "--json", "--out", str(tmp_path)]
    assert run([*arguments, *runs, *SMALL, *FEW_ORDERS]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document == json.loads((tmp_path / "results.json").read_text())
    rows = {(row["scenario"], row["controller"]): row for row in document["results"]}
    constant, limited, person = (
        rows["steady", "constant"],
        rows["steady", "limit"],
        document["identification"][0],
    )
    assert constant["basal_mean_pmol_min"] == pytest.approx(person["reference_pmol_min"])
    assert constant["at_reference_percent"] == 100 > limited["at_reference_percent"]
    assert rows["varying", "constant"]["sd_mg_dl"] != constant["sd_mg_dl"]
    claims = {row["claim"]: row["holds"] for row in document["claims"]}
    assert claims["With the limit, time in range is under 70%"] == (limited["in_range"] < 70)
    assert claims["The linear curve overestimates insulin on board"]
    assert (
        "| published limit | 181 ± 44 | 51 ± 52 |  |  |  |  |  | 39.8 |"
        in (tmp_path / "tables.md").read_text()
    )
    assert (tmp_path / "report.html").read_text().count("<img") == 10


def test_the_published_constants_take_the_place_of_fitted_ones(capsys):
    arguments = ["reproduce", "--patients", "adult#001,adult#004", "--days", "1", "--json", *SMALL]
    assert run([*arguments, "--run", "published-L-limit", *FEW_ORDERS]) == 0
    document = json.loads(capsys.readouterr().out)
    first, unpublished = document["with_published_constants"]
    assert (
        first["holder_constants"] == [0.74, 5.46, 0.29] != document["identification"][0]["holder_constants"]
    )
    assert unpublished["holder_constants"] == pytest.approx([1.105, 4.77, 0.09])  # the medians of the eight
    assert first["unexplained_points"] > document["identification"][0]["unexplained_points"]
    (table,) = (table for table in tables(document) if "published constants" in table.title)
    assert table.rows[0][-2:] == ["", f"{document['results'][0]['gri']:.1f}"]


def test_one_set_of_constants_can_serve_everyone(monkeypatch):
    given = {}

    def trial(*arguments, models, **options):
        given.update(models)
        return run_trial(*arguments, models=models, **options)

    monkeypatch.setattr("trials.paper.reproduce.run_trial", trial)
    arguments = ["reproduce", "--patients", "adult#001,adult#004", "--days", "1", "--json", *SMALL]
    assert run([*arguments, "--run", "shared-L-limit", *FEW_ORDERS]) == 0
    constants = [model.summary()["parts"][0]["holder_constants"] for model in given.values()]
    assert constants == [[0.74, 5.0, 0.09]] * 2


def test_reproduce_prints_tables_and_identifies_nobody_without_need(capsys):
    assert run(["reproduce", "--patients", "adult#001", "--days", "1", "--run", "constant-gated"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("constant-gated") == 2 and "LACKI" not in printed
