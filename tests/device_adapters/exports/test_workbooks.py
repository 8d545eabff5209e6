"""Any format that is saved as a workbook reads as its CSV does."""

import sys
from datetime import UTC, datetime, timedelta

import pytest

from controller_core.errors import InvalidInput
from device_adapters.exports import sources
from tests.support.exports import CARELINK, read, records, rows, table
from tests.support.workbooks import ods, xlsx, zipped

NOON = datetime(2024, 3, 14, 12, tzinfo=UTC)
MIDNIGHT = NOON + timedelta(hours=12)
ROWS = [["time", "glucose_mg_dl", "bolus_u"], [NOON, 101, 2.5], [MIDNIGHT, 102]]
SAVED = {
    "xlsx": xlsx(ROWS),
    "ods": ods(ROWS),
    "under a sheet of notes": xlsx([["Read me"]], [], ROWS),
    "two zips deep": zipped({"a": zipped({"b": xlsx(ROWS)})}),
    "each line in one cell": xlsx(
        [["time;glucose_mg_dl;bolus_u"], ["14.03.2024 12:00;101;2,5"], ["15.03.2024 00:00;102;"]]
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_it_reads_like_a_csv(tmp_path, way):
    history = read(tmp_path, SAVED[way]).history
    assert (rows(history.readings), rows(history.boluses)) == ([(0, 101), (720, 102)], [(0, 2.5)])


def test_a_date_cell_beside_a_time_of_day(tmp_path):
    content = table(CARELINK, (0, {"Bolus V": 2, "Sensor": 99}))
    header, row = (line.split(",") for line in content.splitlines())
    row[1:3] = NOON.replace(hour=0), 0.5
    assert records(read(tmp_path, xlsx([header, row])).history) == records(read(tmp_path, content).history)


def test_tidepools_sheets_make_one_history_and_one_therapy(tmp_path):
    def sheet(kind, **fields):
        return [
            ["Zulu Time", "Local Time", "Tidepool Data Type", *fields],
            [NOON, MIDNIGHT, kind, *fields.values()],
        ]

    def setting(kind, name, field, value):
        cells = {f"{name} Start": datetime(1970, 1, 1, tzinfo=UTC), f"{name} {field}": value}
        return sheet(f"pumpSettings.{kind}", **cells, **{"BG Units": "mg/dL", "Active Schedule": "Auto Mode"})

    export = read(
        tmp_path,
        xlsx(
            sheet("cbg", Value=120, Units="mg/dL"),
            sheet("basal", **{"Delivery Type": "automated", "Duration (mins)": 5, "Rate": 1.2}),
            sheet("bolus", Normal=3),
            sheet("wizard", **{"Carb Input": 30, "Bolus": "an id"}),
            setting("basalSchedules", "Basal Schedule", "Rate", 0.7),
            setting("carbRatio", "Carb Ratio", "Amount", 11),
            setting("insulinSensitivity", "Insulin Sensitivity", "Amount", 45),
        ),
        timezone="Asia/Tokyo",
    )
    history = export.history
    assert (rows(history.readings), rows(history.deliveries)) == ([(0, 120)], [(0, 1.2, 5)])
    assert (rows(history.boluses), rows(history.meals)) == ([(0, 3)], [(0, 30)])
    assert (export.therapy.basal_u_per_h.values, export.therapy.isf_mg_dl_per_u.values) == ((0.7,), (45,))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit on memory")
@pytest.mark.parametrize(
    "content",
    [
        xlsx('<row r="1"><c r="A1"><v>1</v></c></row><row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
        ods([[1]], repeated=1_000_000),
    ],
    ids=["a far cell", "a repeated cell"],
)
def test_a_small_workbook_with_a_vast_sheet_is_refused(tmp_path, content):
    with pytest.raises(InvalidInput, match=r"save (it|its sheets) as CSV"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content", [xlsx([["x" * 1000]] * 1001), ods([["x" * 100]], repeated=200)], ids=["xml", "cells"]
)
def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch, content):
    monkeypatch.setattr(sources, "MAX_TOTAL_MB", 1)
    with pytest.raises(InvalidInput, match="too large"):
        read(tmp_path, content)
