import base64
import csv
import io
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from rich.console import Console
from scipy import stats

from controller_core.errors import InvalidInput
from tests.support.traces import result, trace
from trials.report import page, print_table, strips, to_json, write_report
from trials.report.folder import replacing

AWKWARD = '=1+1,"<script>[bold]$\\x$\x1b[2J'


def day(high_steps, **names):
    return trace([200] * high_steps + [100] * (288 - high_steps), **names)


@pytest.fixture(scope="module")
def paired():
    highs = {"ours": (0, 18, 36), "theirs": (36, 45, 90)}
    return result(
        [
            day(steps * scale, scenario=scenario, controller=controller, patient=f"p{index}")
            for scenario, scale in (("easy", 1), ("hard", 3))
            for controller in highs
            for index, steps in enumerate(highs[controller])
        ]
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    sensor = np.r_[np.nan, np.full(287, 101.234)]
    traces = [
        trace(np.linspace(40, 300, 288), AWKWARD, controller, AWKWARD, sensor_mg_dl=sensor)
        for controller in (AWKWARD, "constant")
    ]
    return write_report(result(traces), tmp_path_factory.mktemp("report") / "new").parent


def printed(trial, width):
    console = Console(file=io.StringIO(), width=width)
    print_table(trial, console)
    return console.file.getvalue()


def test_json_holds_each_person_and_the_means(paired):
    document = json.loads(json.dumps(to_json(paired), allow_nan=False))
    assert len(document["results"]) == 12
    expected = {"scenario": "easy", "controller": "ours", "patient": "p2", "readings": 288, "in_range": 87.5}
    assert document["results"][2].items() >= (expected | {"gri": 10, "daily_insulin_u": 24}).items()
    means = {(row["scenario"], row["controller"]): row["gri"] for row in document["summary"]}
    assert (means["easy", "ours"], means["hard", "ours"], means[None, "ours"]) == pytest.approx((5, 15, 10))


def test_differences_are_paired_and_count_each_person_once(paired):
    rows = {row["scenario"]: row for row in to_json(paired)["differences"]}
    for scenario, scale in (("easy", 1), ("hard", 3), (None, 2)):
        test = stats.ttest_rel(scale * np.array([0, 5, 10]), scale * np.array([10, 12.5, 25]))
        assert (rows[scenario]["gri"]["low"], rows[scenario]["gri"]["high"]) == pytest.approx(
            test.confidence_interval()
        )
        assert rows[scenario]["people"] == 3


def test_the_table_marks_missed_targets_and_cuts_no_figure(paired):
    for width in (40, 80, 160):
        text = printed(paired, width)
        assert re.search(r"theirs +!40\.6 +0\.0 +0\.0 +!59\.4 +0\.0 +47\.5 +159", text)
        assert "ours minus theirs" in text
        assert "…" not in text
    assert max(map(len, printed(paired, 80).splitlines())) <= 80


def test_names_stay_text_in_the_terminal():
    text = printed(result([day(0, scenario=AWKWARD, controller=name) for name in (AWKWARD, "b")]), 200)
    assert "[bold]" in text
    assert "confidence" not in text  # one person has no interval
    assert "\x1b" not in text


def test_the_csv_has_every_step_and_no_formula(written):
    with (written / "steps.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 2 * 288
    assert rows[0]["patient"] == "'" + AWKWARD
    assert [(row["minute"], row["sensor_mg_dl"]) for row in rows[:2]] == [("0", ""), ("5", "101.23")]
    assert (rows[287]["glucose_mg_dl"], rows[287]["mode"], rows[287]["reason"]) == (
        "300.0",
        "closed_loop",
        "plan",
    )


def test_one_person_has_a_difference_but_no_interval(written):
    (row,) = json.loads((written / "results.json").read_text())["differences"]
    assert row["gri"] == {"mean": 0, "low": None, "high": None}


def test_the_page_stands_alone_and_names_stay_text(written):
    html = (written / "report.html").read_text()
    assert "<script" not in html
    assert "&lt;script&gt;" in html
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', html))
    images = [base64.b64decode(image) for image in re.findall(r'svg\+xml;base64,([^"]*)', html)]
    texts = ["".join(ElementTree.fromstring(image).itertext()) for image in images]
    for text, expected in zip(
        texts, ("lower is better", "basal / scheduled", "hour of the day", "CVGA"), strict=True
    ):
        assert expected in text
    assert all("<script>[bold]$\\x$" in text for text in texts[1:])


def test_a_large_cohort_draws_its_riskiest_people(monkeypatch):
    monkeypatch.setattr(page, "MAX_PEOPLE_DRAWN", 2)
    html = page.trial_page(result([day(steps, patient=f"p{steps}") for steps in (50, 10, 90)]))
    assert re.findall(r"Glucose of (\w+)", html) == ["p50", "p90"]
    assert "The 2 of 3 people" in html


def test_thinning_a_long_trace_keeps_a_single_low():
    glucose = np.full(8064, 120.0)
    glucose[5003] = 45
    path = strips.glucose_path(np.linspace(0, 1, 8064), glucose)
    heights = np.cumsum([int(number) for number in re.findall(r"-?\d+", path.removesuffix("h0"))][1::2])
    assert heights.max() == round(strips.glucose_y(45))
    assert len(heights) < 500


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "results.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [(item.name, item.read_text()) for item in tmp_path.iterdir()] == [("results.json", "old")]
    with pytest.raises(InvalidInput, match="--out: cannot write"):
        write_report(result([day(0)]), path)
