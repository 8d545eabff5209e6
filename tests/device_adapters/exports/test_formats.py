"""What is particular to each format."""

import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_core.errors import InvalidInput
from controller_core.records import Boluses, History, Meals, Override, Readings, TempBasals
from device_adapters.exports.formats.plain import write_csv
from tests.support.exports import (
    AZT1D,
    CARELINK,
    CLARITY,
    LIBRE,
    NOON,
    PLAIN,
    at,
    datum,
    entry,
    profile,
    read,
    records,
    rows,
    skipped,
    table,
    treatment,
)


def test_clarity_thresholds_are_not_readings_in_any_language(tmp_path):
    header = (
        "Index;Zeitstempel (JJJJ-MM-TTThh:mm:ss);Ereignisart;Ereignisunterart;Patient;Gerät;Quelle;"
        "Glukosewert (mmol/L);Insulin (E);Kohlenhydrate (g);Dauer;Änderung (mmol/L/min);Senderzeit;ID\n"
    )
    body = (
        "1;;Warnung;Hoch;;;;15,0;;;;;;\n2;2024-03-14T12:00:00;EGW;;;;;5,5;;;;;300;X\n"
        "3;2024-03-14T12:05:00;EGW;Niedrig;;;;Niedrig;;;;;600;X\n4;2024-03-14T12:06:00;Insulin;Schnell;;;;;2,5;;;;;\n"
    )
    history = read(tmp_path, (header + body).encode("cp1252")).history
    assert rows(history.readings) == [(0, 99.09), (5, 39)]
    assert rows(history.boluses) == [(6, 2.5)]


def test_clarity_carbohydrate(tmp_path):
    assert rows(read(tmp_path, table(CLARITY, (0, {"Event Type": "Carbs", "Carb": 30}))).history.meals) == [
        (0, 30)
    ]


def test_a_libre_scan_counts_only_in_a_gap(tmp_path):
    content = table(
        LIBRE, (0, {"Historic": 100}), (7, {"Scan": 130}), (15, {"Historic": 104}), (90, {"Scan": 150})
    )
    assert rows(read(tmp_path, content).history.readings) == [(0, 100), (15, 104), (90, 150)]


def test_libre_in_another_language_is_read_by_place(tmp_path):
    content = (
        "Glukose-Werte,Erstellt am,20.03.2024\nGerät,Seriennummer,Gerätezeitstempel,Aufzeichnungstyp,"
        "Glukosewert-Verlauf mmol/L,Glukose-Scan mmol/L,Nicht numerisch,Schnellwirkend,Nahrung,Gramm\n"
        'L,1,14.03.2024 12:00,0,"5,5",,,,,\nL,1,14.03.2024 12:05,4,,,,"3,5",,40\n'
    )
    history = read(tmp_path, content).history
    assert (rows(history.readings), rows(history.boluses), rows(history.meals)) == (
        [(0, 99.09)],
        [(5, 3.5)],
        [(5, 40)],
    )


def test_a_carelink_pump(tmp_path):
    content = table(
        CARELINK,
        (150, {"Basal Rate": 0.6}),
        (130, {"Suspend": "NORMAL_PUMPING"}),
        (120, {"Suspend": "USER_SUSPEND"}),
        (60, {"Temp Basal A": 50, "Temp Basal T": "Percent", "Temp Basal D": "00:30:00"}),
        (40, {"Bolus Type": "Square", "Bolus V": 1, "Bolus D": "00:10:00"}),
        (10, {"Bolus Type": "Normal", "Bolus V": 4, "BWZ": 45}),
        (0, {"Basal Rate": 0.8}),
    )
    history = read(tmp_path, content).history
    assert rows(history.boluses) == [(10, 4), (32.5, 0.5), (37.5, 0.5)]
    assert rows(history.deliveries) == [
        (0, 0.8, 60),
        (60, 0.4, 30),
        (90, 0.8, 30),
        (120, 0, 10),
        (130, 0.8, 20),
        (150, 0.6, 5),
    ]


def test_a_carelink_daily_total_is_not_a_bolus(tmp_path):
    content = table(
        CARELINK, (0, {"Bolus V": 21.5, "Bolus S": "CLOSED_LOOP_AUTO_INSULIN"}), (5, {"Sensor": 99})
    )
    assert not len(read(tmp_path, content).history.boluses)


def test_an_azt1d_extended_bolus_is_given_whole(tmp_path):
    content = table(AZT1D, (0, {"BolusType": "Extended 50.00%/12.00", "Total": 6, "Basal": 800}))
    history = read(tmp_path, content).history
    assert (history.boluses.units[0], history.boluses.units.sum()) == (6, 12)
    assert not len(history.deliveries)


SETTINGS = {
    "activeSchedule": "work",
    "basalSchedules": {"work": [{"start": 0, "rate": 0.5}, {"start": 21_600_000, "rate": 0.9}], "rest": []},
    "carbRatio": [{"start": 0, "amount": 12}],
    "insulinSensitivity": [{"start": 0, "amount": 6}],
    "bgTarget": [{"start": 0, "target": 6.1}],
}


@pytest.mark.parametrize("declared", ["mmol/L", "mg/dL"])
def test_tidepool_settings_become_an_advisory_therapy(tmp_path, declared):
    documents = [
        datum(0, "pumpSettings", units={"bg": declared}, **SETTINGS),
        datum(0, "upload", timezone="US/Eastern"),
    ]
    therapy = read(tmp_path, documents, timezone=None).therapy
    assert (therapy.basal_u_per_h.starts_s, therapy.basal_u_per_h.values) == ((0, 21_600), (0.5, 0.9))
    assert therapy.isf_mg_dl_per_u.values == (108.096,)
    assert (therapy.timezone, therapy.max_basal_u_per_h, therapy.advisory) == ("US/Eastern", 0.9, True)


def test_tidepools_export_has_minutes_and_split_settings(tmp_path):
    def part(kind, single, start, name=None, **fields):
        fields = {
            f"{single}.{field}": value
            for field, value in {"start": f"1970-01-01T{start}:00.000Z", **fields}.items()
        }
        names = {"activeSchedule": "work", "units.bg": "mg/dL"} | ({"scheduleName": name} if name else {})
        return datum(0, f"pumpSettings.{kind}", **names, **fields)

    export = read(
        tmp_path,
        [
            datum(0, "basal", rate=1.1, duration=240),
            datum(5, "bolus", normal=1, extended=2, duration=10),
            datum(9, "food", nutrition=json.dumps({"carbohydrate": {"net": 25}})),
            part("basalSchedules", "basalSchedule", "00:00", "work", rate=0.5),
            part("basalSchedules", "basalSchedule", "06:30", "work", rate=0.9),
            part("basalSchedules", "basalSchedule", "00:00", "rest", rate=2),
            part("carbRatio", "carbRatio", "00:00", amount=12),
            part("insulinSensitivity", "insulinSensitivity", "00:00", amount=45),
        ],
    )
    assert rows(export.history.deliveries) == [(0, 1.1, 240)]
    assert rows(export.history.boluses) == [(5, 1), (7.5, 1), (12.5, 1)]
    assert rows(export.history.meals) == [(9, 25)]
    assert export.therapy.basal_u_per_h.to_json() == [
        {"start": "00:00", "value": 0.5},
        {"start": "06:30", "value": 0.9},
    ]
    assert export.therapy.isf_mg_dl_per_u.values == (45,)


def test_tidepool_grams_in_a_payload(tmp_path):
    documents = [
        datum(m, "wizard", carbInput=None, payload=f"{{'carb_grams': {g}}}") for m, g in [(0, 50), (9, 65535)]
    ]
    assert rows(read(tmp_path, documents).history.meals) == [(0, 50)]


def test_an_export_that_tidepool_cut_short_is_refused(tmp_path):
    with pytest.raises(InvalidInput, match="cut short"):
        read(tmp_path, [datum(0, "bolus", normal=1), {"exportError": "too large"}])


def test_a_percent_takes_the_profile_of_its_time_from_a_later_file(tmp_path):
    temp = [treatment(0, "Temp Basal", percent=50, duration=30), entry(0, 100)]
    export = read(tmp_path, temp, [profile(60, basal=2), profile(-60, basal=1)])
    assert rows(export.history.deliveries) == [(0, 1.5, 30)]
    history, therapy = export.person()
    assert (therapy.max_basal_u_per_h, history.past_therapies[0].until_s) == (2, NOON + 3600)
    assert skipped(read(tmp_path, temp), "needs the profile") == 1


@pytest.mark.parametrize("order", [1, -1])
def test_the_last_edit_of_a_treatment_counts(tmp_path, order):
    versions = [
        [treatment(0, "Meal", carbs=g, identifier="m", srvModified=ms)] for g, ms in [(90, 1), (30, 2)]
    ]
    assert rows(read(tmp_path, *versions[::order]).history.meals) == [(0, 30)]


def test_a_plain_rate_without_a_duration_holds_until_the_next(tmp_path):
    content = table(PLAIN, (0, {"basal": 0.8}), (5, {"glucose": 100}), (200, {"basal": 0.5}))
    assert rows(read(tmp_path, content).history.deliveries) == [(0, 0.8, 200), (200, 0.5, 5)]


@pytest.mark.parametrize(("value", "unit"), [("5.55", "mmol/L"), ("99.99", "mg/dL")])
def test_glucose_without_a_unit_is_told_by_its_size(tmp_path, value, unit):
    export = read(tmp_path, f"time,glucose\n{at(0)},{value}\n{at(5)},Low\n")
    assert rows(export.history.readings) == [(0, 99.99), (5, 39)]
    assert unit in export.account.notices[0]


def test_glucose_in_the_wrong_unit_is_refused(tmp_path):
    with pytest.raises(InvalidInput, match="not in the unit that it states"):
        read(tmp_path, table(PLAIN, *((5 * step, {"glucose": 14 + step}) for step in range(4))))


def test_a_later_format_is_refused(tmp_path):
    with pytest.raises(InvalidInput, match="upgrade"):
        read(tmp_path, f"time,glucose_mg_dl,format\n{at(0)},100,choki-3\n")


TIMES = st.integers(0, 10**9).map(lambda microseconds: round(NOON + microseconds / 1e6, 6))


def columns(kind, *most):
    return st.lists(st.tuples(TIMES, *(st.floats(0, one) for one in most)), max_size=5).map(kind.from_rows)


@settings(max_examples=40)
@given(
    columns(Readings, 1000), columns(Meals, 500), columns(Boluses, 100), columns(TempBasals, 35, 1440), TIMES
)
def test_our_csv_reads_back_exactly(tmp_path_factory, readings, meals, boluses, deliveries, start_s):
    overrides = (
        Override("target", start_s, start_s + 1800, 140.5),
        Override("suspend", NOON + 2000, NOON + 2100),
    )
    history, file = History(readings, meals, boluses, deliveries, overrides=overrides), io.StringIO()
    write_csv(history, file)
    assert records(read(tmp_path_factory.getbasetemp(), file.getvalue(), timezone=None).history) == records(
        history
    )


def test_an_id_stays_text_in_a_spreadsheet(tmp_path):
    file, ids = io.StringIO(), {("meals", (NOON, 30.0)): ["=1+1"]}
    write_csv(History(meals=Meals.from_rows([(NOON, 30)])), file, ids)
    assert ",'=1+1," in file.getvalue()
    assert read(tmp_path, file.getvalue()).ids == ids
