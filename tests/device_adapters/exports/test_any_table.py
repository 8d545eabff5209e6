"""Tables in no named format: they are read right, or the message says what to add."""

import re
import shlex

import pytest

from controller_core.errors import InvalidInput
from tests.support.exports import CLARITY, NOON, PLAIN, at, read, rows, skipped, table

LOCAL = "%Y-%m-%d %H:%M:%S"


def csv(header, row, glucose=(100, 105, 110)):
    """In `row`, {t}, {d} and {c} are a time, a date and a clock in Rome, and {g} is glucose."""
    lines = [header]
    for n, g in enumerate(glucose):
        times = {"t": at(60 + 5 * n, LOCAL), "utc": at(5 * n, LOCAL), "ms": int(1000 * (NOON + 300 * n))}
        d, c = times["t"].split()
        lines.append(row.format(**times, d=d, c=c, g=g, mmol=g / 18.016, n=n))
    return "\n".join(filter(None, lines)) + "\n"


SAME = {
    "iglu": ('"","id","time","gl"', '"{n}","Subject 1",{t},{g}'),
    "diametrics": ("time,glc,ID", "{t},{mmol},1001"),
    "cgmanalysis": ("subjectid,timestamp,sensorglucose", ",{t},{g}"),
    "Dexcom Studio": (
        "GlucoseInternalTime\tGlucoseDisplayTime\tGlucoseValue\tMeterValue",
        "{utc}\t{t}\t{g}\t90",
    ),
    "Dexcom's API": ("systemTime,displayTime,value,unit", "{utc},{t},{g},mg/dL"),
    "a trial's": ("RecID|PtID|DataDtTm|RecordType|Value|Units", "{n}|7|{t}|CGM|{g}|mgdl"),
    "date and time": ("Date,Time,Glucose (mg/dL)", "{d},{c},{g}"),
    "a date with midnight": ("Date,Time,Glucose (mg/dL)", "{d} 00:00:00,{c},{g}"),
    "a date beside a whole time": ("date,time,glucose", "{d},{t},{g}"),
    "minutes beside a whole time": ("time,timestamp,glucose", "{n},{t},{g}"),
    "UTC beside another zone": ("local_time,time_utc,cgm", "2024-03-14 03:00:00,{utc},{g}"),
    "an offset in the name": ("Time (UTC+1),Glucose", "{t},{g}"),
    "German": ("Datum;Uhrzeit;Glukosewert (mg/dl)", "{d};{c};{g}"),
    "an unknown word for time": ("Aika,Glukoosi mmol/l", "{t},{mmol}"),
    "a data frame's index": (",glucose", "{t},{g}"),
    "both units": ("time,Glucose (mg/dL),Glucose (mmol/L)", "{t},{g},{mmol}"),
    "a sensor beside a meter": ("Date,CBG (mg / dl),CGM (mg / dl)", "{t},90,{g}"),
    "blood glucose every five minutes": ("timestamp,bg", "{t},{g}"),
    "an id for each record": ("id,time,glucose", "r{n},{t},{g}"),
    "a row of units": ("time,glucose\n(local),(mg/dL)", "{t},{g}"),
    "Nightscout's": ("", '"2024-03-14T00:00:00.000Z",{ms},{g},"Flat",'),
}


@pytest.mark.parametrize("kind", SAME)
def test_it_just_works(tmp_path, kind):
    history = read(tmp_path, csv(*SAME[kind]), timezone="Europe/Rome").history
    assert [(minutes, round(g)) for minutes, g in rows(history.readings)] == [(0, 100), (5, 105), (10, 110)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,value", "{t},{g}"),
        ("", "{t},{g}"),
        ("Timestamp,Libre GL,Dexcom GL", "{t},{g},90"),
        ("measured,received,glucose", "{t},{utc},{g}"),
    ],
)
def test_the_option_in_the_message_makes_it_readable(tmp_path, header, row):
    with pytest.raises(InvalidInput) as refusal:
        read(tmp_path, csv(header, row))
    assert all(name in str(refusal.value) for name in header.split(","))
    option = shlex.split(str(refusal.value).partition("--column")[2])[0]
    history = read(tmp_path, csv(header, row), timezone="Europe/Rome", columns=[option]).history
    assert rows(history.readings) == [(0, 100), (5, 105), (10, 110)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"columns": {"carbs": "food"}}, "no column is named 'food'; the columns are 'id', 'time'"),
        ({"columns": ["sugar=gl"]}, "not MEANING=HEADER"),
        ({"person": "b"}, "'b' is not in the files; they hold 'a'"),
    ],
)
def test_an_option_that_fits_nothing_is_refused(tmp_path, options, words):
    with pytest.raises(InvalidInput, match=words):
        read(tmp_path, csv("id,time,gl", "a,{t},{g}"), **options)


@pytest.mark.parametrize("stick", ["manual", "Calibration", "SMBG", "BG", "mbg", "Interpolated", "other"])
def test_only_a_sensors_rows_are_readings(tmp_path, stick):
    export = read(tmp_path, f"time,glucose,type\n{at(0)},100,cgm\n{at(2)},60,{stick}\n{at(5)},105,cgm\n")
    assert rows(export.history.readings) == [(0, 100), (5, 105)]
    assert skipped(export, "") == 1


def test_blood_glucose_at_long_intervals_is_finger_sticks(tmp_path):
    content = f"time,blood sugar,carbs\n{at(0)},100,40\n{at(240)},140,\n"
    assert skipped(read(tmp_path, content), "finger sticks") == 2
    assert len(read(tmp_path, content, columns={"glucose": "Blood Sugar"}).history.readings) == 2


@pytest.mark.parametrize(("uneven_min", "readings"), [(0, 12), (7, 0)])
def test_uneven_hours_are_a_meters_and_even_ones_a_thinned_sensors(tmp_path, uneven_min, readings):
    lines = [f"{at(120 * n + uneven_min * n * n)},6.{n},9\n" for n in range(12)]
    assert len(read(tmp_path, "Time,mmol/L,carbs\n" + "".join(lines)).history.readings) == readings


def test_one_column_of_values_under_a_type(tmp_path):
    kinds = [("cgm", 100), ("bolus", 14), ("carbs", 45), ("basal", 22), ("steps", 120)]
    export = read(tmp_path, "time,type,value\n" + "".join(f"{at(0)},{k},{v}\n" for k, v in kinds))
    history = export.history
    assert (rows(history.readings), rows(history.boluses), rows(history.meals)) == (
        [(0, 100)],
        [(0, 14)],
        [(0, 45)],
    )
    assert skipped(export, "is not read") == 2


def test_insulin_in_an_unstated_unit_is_named_and_not_read(tmp_path):
    content = csv("time,glucose_mg_dl,basal_rate,insulin", "{t},{g},0.07,1")
    export = read(tmp_path, content)
    assert not export.account.days
    assert "--column basal=basal_rate, --column bolus=insulin" in export.account.notices[0]
    assert read(tmp_path, content, columns={"bolus": "insulin"}).history.boluses.units.sum() == 3


def test_a_named_format_names_a_column_that_it_does_not_read(tmp_path):
    header = CLARITY.replace("\n", ",Pump basal\n")
    export = read(tmp_path, table(header, (0, {"Event Type": "EGV", "Glucose V": 99, "Pump": 1})))
    assert "are not read: 'Pump basal'" in export.account.notices[0]


def test_a_table_that_resembles_clarity_keeps_its_insulin(tmp_path):
    header = "Timestamp,Event Type,Glucose (mg/dL),Bolus Insulin (U),Carbohydrates (g)"
    export = read(tmp_path, csv(header, "{t},EGV,{g},1.5,20"))
    assert (export.account.files[0].format, export.account.days[0][3:5]) == ("plain CSV", (4.5, 60))


def test_each_section_is_read_by_its_own_header(tmp_path):
    content = (
        csv("Date,Time,Glucose (mg/dL),Type", "{d},{c},{g},sgv")
        + csv("\n# TREATMENTS\nDate,Time,Event Type,Insulin (U),Carbs (g)", "{d},{c},Meal Bolus,2,30", [0])
        + csv("Date,Time,Pulse", "{d},{c},70")
    )
    history = read(tmp_path, content, timezone="Europe/Rome").history
    assert (len(history.readings), rows(history.boluses), rows(history.meals)) == (3, [(0, 2)], [(0, 30)])


def test_a_rate_on_every_row_does_not_run_through_a_gap(tmp_path):
    content = table(PLAIN, *((5 * n, {"basal": 0.5}) for n in range(12)), (600, {"basal": 0.6}))
    assert read(tmp_path, content).account.days[0].basal_hours == pytest.approx(1.5)


PEOPLE = {
    "on every row": [csv("id,time,gl", "a,{t},{g}") + csv("", "b,{t},{g}", (200, 205, 210))],
    "given once": [
        csv("subject,time,gl", "a,{t},{g}", [100])
        + csv("", ",{t},{g}")
        + csv("", "b,{t},{g}", [200])
        + csv("", ",{t},{g}", (200, 205, 210))
    ],
    "in a file each": [csv("ptid,time,gl", "a,{t},{g}"), csv("ptid,time,gl", "b,{t},{g}", (200, 205, 210))],
}


@pytest.mark.parametrize("way", PEOPLE)
def test_several_people_are_never_mixed(tmp_path, way):
    with pytest.raises(InvalidInput, match=re.escape("('a', 'b'); choose one, such as --person a")):
        read(tmp_path, *PEOPLE[way])
    for person, first in (("a", 100), ("b", 200)):
        readings = read(tmp_path, *PEOPLE[way], person=person).history.readings
        assert readings.glucose_mg_dl.tolist() == [first, first + 5, first + 10]


def test_people_under_an_unknown_name_get_a_notice(tmp_path):
    content = "who,time,gl\n" + "".join(f"{n % 2},{at(2.5 * n)},{100 + n % 2 * 90}\n" for n in range(300))
    assert "two people's" in read(tmp_path, content).account.notices[-1]
    export = read(tmp_path, content, columns={"person": "who"}, person="1")
    assert set(export.history.readings.glucose_mg_dl) == {190}


def test_more_insulin_than_a_body_takes(tmp_path):
    def boluses(units):
        return table(PLAIN, *((60 * hour, {"bolus": units}) for hour in range(10)))

    assert "over 250 U" in read(tmp_path, boluses(30)).account.notices[0]
    with pytest.raises(InvalidInput, match="700 U of insulin a day"):
        read(tmp_path, boluses(70))


def test_days_end_at_local_midnight(tmp_path):
    content = table(PLAIN, (0, {"carbs": 30}), (600, {"basal": 1, "duration": 180}), (690, {"bolus": 2}))
    days = read(tmp_path, content, timezone="Europe/Rome").account.days
    assert [day[:5] for day in days] == [("2024-03-14", 1, 1, 0, 30), ("2024-03-15", 2, 2, 2, 0)]
