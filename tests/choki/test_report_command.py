import json

import pytest

from choki.app import run
from tests.support.samples import sample


@pytest.fixture
def export(tmp_path):
    values = [50, 60, 61, 100, 101, 102, 103, 104, 200, 300]
    rows = [f"2025-03-01T22:{5 * index:02}:00Z,{value}" for index, value in enumerate(values)]
    (tmp_path / "<b>.csv").write_text("\n".join(["time,glucose_mg_dl", *rows]))
    return str(tmp_path / "<b>.csv")


def test_json_is_one_document_with_the_outcomes(export, capsys):
    assert run(["report", export, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    expected = {"readings": 10, "mean_mg_dl": 118.1, "below_54": 10, "below_70": 30, "in_range": 50}
    expected |= {"above_180": 20, "above_250": 10, "gri": 100, "low_events": 1}
    assert {field: document[field] for field in expected} == pytest.approx(expected)


def test_the_page_and_table_use_the_zone_and_warn_of_a_short_period(export, tmp_path, capsys):
    assert run(["report", export, "--timezone", "Asia/Tokyo", "--out", str(tmp_path / "out")]) == 0
    html, table = (tmp_path / "out" / "report.html").read_text(), capsys.readouterr().out
    for text in (html, table):
        assert "2025-03-02 to 2025-03-02 (Asia/Tokyo)" in text
        assert "asks for 70% of 14 days" in text
    assert "over 70%: missed" in table
    assert "&lt;b&gt;.csv" in html
    assert json.loads((tmp_path / "out" / "results.json").read_text())["in_range"] == 50


def test_a_mistake_is_one_line(export, tmp_path, capsys):
    (tmp_path / "meals.csv").write_text("time,glucose_mg_dl,carbs_g\n2025-03-01T08:00:00Z,,40\n")
    mistakes = {
        "no glucose reading": [str(tmp_path / "meals.csv")],
        "absent.csv": [str(tmp_path / "absent.csv")],
        "--timezone": [export, "--timezone", "Mars"],
        "--out": [export, "--out", export],
    }
    for cause, arguments in mistakes.items():
        assert run(["report", *arguments, "--json"]) == 2
        out, err = capsys.readouterr()
        assert (out, err.count("\n"), cause in err) == ("", 1, True)


def test_a_real_export_has_its_known_mean(capsys):
    assert run(["report", str(sample("libreview_pro_us.csv")), "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["readings"], round(document["mean_mg_dl"], 1)) == (1339, 126.1)
