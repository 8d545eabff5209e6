import json

import pytest

from choki.app import run
from device_adapters.exports.formats.plain import write_csv
from tests.support.recorded import pump_history


@pytest.fixture
def export(tmp_path):
    with (tmp_path / "<b>.csv").open("w", newline="") as file:
        write_csv(pump_history(), file)
    return str(tmp_path / "<b>.csv")


def test_json_has_the_fields_of_report_for_each_controller_and_strength(export, capsys):
    assert run(["report", export, "--json"]) == 0
    reported = set(json.loads(capsys.readouterr().out)) - {"version", "timezone", "account"}
    assert run(["relive", export, "--days", "1", "--controller", "constant,lived,constant", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    rows = {(row["controller"], row["strength"]): row for row in document["results"]}
    assert len(document["results"]) == 6
    assert set(rows) == {(name, strength) for name in ("lived", "constant") for strength in (0.6, 1, 1.5)}
    assert all(reported <= set(row) for row in rows.values())
    assert rows["lived", 0.6]["mean_mg_dl"] == rows["lived", 1.5]["mean_mg_dl"]
    assert rows["constant", 0.6]["mean_mg_dl"] != rows["constant", 1.5]["mean_mg_dl"]
    assert {row["curve"] for row in document["other_curves"]} == {"faster", "slower"}


def test_the_page_shows_the_days_the_limits_and_names_as_text(export, tmp_path, capsys):
    options = ["--days", "1", "--strength", "1.2", "--learn-days", "0", "--timezone", "Asia/Tokyo"]
    assert run(["relive", export, *options, "--out", str(tmp_path / "out")]) == 0
    html, table = (tmp_path / "out" / "report.html").read_text(), capsys.readouterr().out
    lived, adaptive = json.loads((tmp_path / "out" / "results.json").read_text())["results"]
    assert (adaptive["controller"], adaptive["strength"]) == ("adaptive", 1.2)
    assert f"in range is {adaptive['in_range']:.1f}%, against {lived['in_range']:.1f}% as lived" in html
    assert f"{adaptive['in_range']:.1f}" in table
    assert "2026-01-07 to 2026-01-08 (Asia/Tokyo)" in html
    assert "What the estimate cannot show" in html
    assert "&lt;b&gt;.csv" in html and "<b>.csv" not in html


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "use --days 2"),
        (["--strength", "nan"], "strength"),
        (["--strength", "0"], "strength"),
        (["--controller", "oref1"], "oref0-smb"),
        (["--learn-days", "-1"], "--learn-days"),
        (["--days", "1", "--out", __file__], "cannot write"),
    ],
)
def test_a_mistake_is_one_line(export, capsys, options, cause):
    assert run(["relive", export, *options, "--json"]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), cause in err) == ("", 1, True)
