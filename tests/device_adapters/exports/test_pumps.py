"""The exports of pumps, where a misreading is an error in insulin. All values are made up."""

import pytest

from controller_core.errors import InvalidInput
from tests.support.exports import AZT1D, CARELINK, PLAIN, at, datum, read, rows, skipped, table
from tests.support.workbooks import zipped

LOCAL = "%Y-%m-%dT%H:%M:%S"


def dose(minutes, units, source="CLOSED_LOOP_AUTO_BASAL"):
    return minutes, {"Bolus Type": "Normal", "Bolus V": units, "Bolus S": source}


@pytest.mark.parametrize(
    "source", ["CLOSED_LOOP_AUTO_BASAL", "CLOSED_LOOP_MICRO_BOLUS", "CLOSED_LOOP_AUTO_INSULIN"]
)
def test_automatic_doses_are_basal_in_place_of_the_schedule(tmp_path, source):
    content = table(
        CARELINK,
        (-30, {"Basal Rate": 2}),
        dose(0, 0.1, source),
        dose(5, 0.05, source),
        dose(6, 0.3, "CLOSED_LOOP_AUTO_BOLUS"),
        (30, {"Basal Rate": 3}),
        dose(60, 0.2, source),
    )
    history = read(tmp_path, content).history
    assert rows(history.boluses) == [(6, 0.3)]
    assert rows(history.deliveries) == [(0, 1.2, 5), (5, 0.6, 5), (10, 0, 50), (60, 2.4, 5)]


def test_the_schedule_runs_again_in_manual_mode(tmp_path):
    left = table(CARELINK, dose(0, 0.1), (22, {"Basal Rate": 0.7}), dose(60, 0.1))
    assert rows(read(tmp_path, left).history.deliveries)[1:3] == [(5, 0, 17), (22, 0.7, 38)]
    long_pause = table(CARELINK, (-30, {"Basal Rate": 0.7}), dose(0, 0.1), dose(600, 0.1))
    assert rows(read(tmp_path, long_pause).history.deliveries)[1] == (5, 0.7, 595)


@pytest.mark.parametrize(("minute", "basal_u"), [(7, 4.583), (0, 0)])
def test_beside_daily_totals_only_rates_at_odd_times_are_the_automatic_ones(tmp_path, minute, basal_u):
    rates = [(60 * hour + minute, {"Basal Rate": 0.9 if hour < 5 else 1}) for hour in range(6)]
    total = dose(-720, 4.6, "CLOSED_LOOP_AUTO_INSULIN")
    export = read(tmp_path, table(CARELINK, total, *rates, (0, {"Sensor": 99})))
    assert sum(day.insulin_u for day in export.account.days) == basal_u
    assert any("unknown" in notice for notice in export.account.notices) == (not basal_u)


def test_doses_close_together_keep_their_units(tmp_path):
    content = table(CARELINK, dose(0, 0.2), dose(0.1, 0.1), dose(3, 0.1), dose(3, 0.1))
    assert read(tmp_path, content).account.days[0].basal_u == pytest.approx(0.4)


def test_a_paradigm_pump(tmp_path):
    header = (
        "Index,Date,Time,Temp Basal Amount (U/h),Temp Basal Type,Temp Basal Duration (hh:mm:ss),Bolus Type,"
        "Bolus Volume Selected (U),Bolus Volume Delivered (U),Programmed Bolus Duration (hh:mm:ss),"
        "Daily Insulin Total (U),Raw-Type,Raw-Values\n"
    )
    square = {"Bolus Type": "Dual/Square", "Bolus Volume S": 3, "Bolus Volume D": 1, "Programmed": "00:30:00"}
    content = table(
        header,
        (0, {"Raw-Type": "BasalProfileStart", "Raw-Values": '"PROFILE_INDEX=1, RATE=0.8"', "Daily": 9}),
        (10, square),
        (60, {"Temp Basal A": 0.1, "Temp Basal T": "Rate", "Temp Basal D": "00:30:00"}),
    )
    export = read(tmp_path, content)
    assert rows(export.history.boluses) == [(12.5, 0.5), (17.5, 0.5)]
    assert rows(export.history.deliveries) == [(0, 0.8, 60), (60, 0.1, 30), (90, 0.8, 5)]
    assert "1.9 U a day against 9.0 U" in export.account.notices[0]


@pytest.mark.parametrize(
    ("header", "written", "read_as"),
    [
        (AZT1D, [0.825, 356, 10, 296, 0.5], [0.825, 0.356, 0.01, 0.296, 0.5]),
        (AZT1D, [0.825, 356, 1, 0.5, 1], [0.825, 0.356, 0.5, 1]),
        (AZT1D, [0.825, 10, 0.5, 2], [0.825, 0.5, 2]),
        (PLAIN, [0.825, 356, 10, 0.5, 1], [0.825, 0.5, 1]),
    ],
)
def test_thousandths_are_never_read_as_units(tmp_path, header, written, read_as):
    column = "Basal" if header is AZT1D else "basal"
    export = read(tmp_path, table(header, *((5 * n, {column: rate}) for n, rate in enumerate(written))))
    assert export.history.deliveries.rate_u_per_h.tolist() == read_as
    assert "thousandths" in " ".join(export.account.lines())


GLOOKO = {
    "English": (
        "Timestamp,CGM Glucose Value (mmol/l),Serial Number",
        "Timestamp,Glucose Value (mmol/l),Manual Reading,Serial Number",
        "Timestamp,Insulin Type,Duration (minutes),Percentage (%),Rate,Insulin Delivered (U),Serial Number",
        "Timestamp,Insulin Type,Blood Glucose Input (mmol/l),Carbs Input (g),Carbs Ratio,"
        "Insulin Delivered (U),Initial Delivery (U),Extended Delivery (U),Serial Number",
        "Timestamp,Total Bolus (U),Total Insulin (U),Total Basal (U),Serial Number",
        "Timestamp,Name,Value,Insulin Type",
    ),
    "by place": (
        "Horodatage,Valeur (mmol/l),Numéro",
        "Horodatage,Valeur (mmol/l),Lecture,Numéro",
        "Horodatage,Type d'insuline,Durée (minutes),Pourcentage,Débit,Insuline (U),Numéro",
        "Horodatage,Type d'insuline,Glycémie (mmol/l),Glucides (g),Ratio,"
        "Insuline (U),Initiale,Prolongée,Numéro",
        "Horodatage,Bolus total,Insuline totale,Basal total,Numéro",
        "Horodatage,Nom,Valeur,Type d'insuline",
    ),
}


def glooko(language, total_basal):
    bodies = (
        [(0, "5.55,X"), (5, "0.1,X"), (10, "111.1,X")],
        [(2, "9.9,M,X")],
        [(0, "Scheduled,60,,0.9,,X"), (60, "Scheduled,1,,0.9,,X"), (60, "Suspend,30,,,,X")],
        [(0, "Extended,8.0,45.0,10,5.0,2.0,3.0,X")],
        [(660, f"5,0,{total_basal},X")],
        [(30, "Lantus,8,Other")],
    )
    title = "Name:Ada,Date Range:2024-03-14 - 2024-03-14\n"
    return zipped(
        {
            str(n): f"{title}{header}\n" + "".join(f"{at(m, '%Y-%m-%d %H:%M')},{row}\n" for m, row in body)
            for n, (header, body) in enumerate(zip(GLOOKO[language], bodies, strict=True))
        }
    )


@pytest.mark.parametrize("language", GLOOKO)
def test_glooko(tmp_path, language):
    export = read(tmp_path, glooko(language, 0.9))
    history = export.history
    assert rows(history.readings) == [(0, 99.99), (5, 39), (10, 401)]
    assert rows(history.deliveries) == [(0, 0.9, 60), (60, 0, 30)]
    assert (rows(history.boluses)[0], history.boluses.units.sum(), rows(history.meals)) == (
        (0, 2),
        5,
        [(0, 45)],
    )
    assert (skipped(export, "finger stick"), skipped(export, "long-acting")) == (1, 1)
    assert ["no duration" in notice for notice in export.account.notices] == [True]


def test_basal_that_is_only_in_the_daily_total_is_said_to_be_unknown(tmp_path):
    notice = read(tmp_path, glooko("English", 21)).account.notices[-1]
    assert "0.9 U a day against 21.0 U. Basal that is given only as a daily total stays unknown" in notice


@pytest.mark.parametrize(("more", "delivered"), [(",BolexSize", 3), ("", 5), ("", 3)])
def test_tandem(tmp_path, more, delivered):
    now, later = at(0, LOCAL), at(10, LOCAL)
    content = (
        "Tandem Diabetes Care Inc.\n\nDeviceType,SerialNumber,Description,EventDateTime,Readings (mg/dL)\n"
        f"t:slim,1,EGV,{now},140\nt:slim,1,BG,{later},90\n\n"
        "Type,CompletionDateTime,InsulinDelivered,FoodDelivered,BolexStartDateTime,BolexCompletionDateTime,"
        f"BolexInsulinDelivered,StandardPercent,CarbSize{more}\nBolus,{now},{delivered},5,{now},{later},2,60,50\n\n"
        "Device Type,Serial Number,Event Date Time,Commanded Basal Dose (units of insulin)\n"
        f"t:slim,1,{now},0.1\nt:slim,1,{later},0.05\n"
    )
    hourly = "Serial Number,Event Date,12 AM,1 AM,11 PM\n1,2024-03-14,1,1,1\n"
    export = read(tmp_path, content, hourly)
    history = export.history
    assert (rows(history.readings), rows(history.meals)) == ([(0, 140)], [(0, 50)])
    assert rows(history.boluses) == [(0, 3), (2.5, 1), (7.5, 1)]
    assert rows(history.deliveries) == [(0, 1.2, 5), (10, 0.6, 5)]
    assert "against 3.0 U" in export.account.notices[-1]


def test_camaps(tmp_path):
    def section(name, unit, *lines):
        return f"\n{name} {'*' * 40}\nTime     x\n(dd/mm/yyyy hh:mm)    ({unit})\n" + "".join(
            f"{at(minutes, '%d/%m/%Y %H:%M')}\t{cells}\n" for minutes, cells in lines
        )

    content = (
        section("Meal", "g", (0, 35))
        + section("Insulin_bolus", "U", (0, "4\t -"), (60, "2\t10"))
        + section("Insulin_infusion", "U/h", (0, 0.35), (15, 1.1))
        + section("Glucose_concentration", "mmol/L", (0, 5.55))
        + section("Fingerstick_glucose_concentration", "mmol/L", (5, "9.1 c"))
        + section("Glucagon_bolus", "U", (9, 1))
    )
    history = read(tmp_path, content).history
    assert (rows(history.readings), rows(history.meals)) == ([(0, 99.99)], [(0, 35)])
    assert rows(history.boluses) == [(0, 4), (62.5, 1), (67.5, 1)]
    assert rows(history.deliveries) == [(0, 0.35, 15), (15, 1.1, 5)]


def test_xdrip(tmp_path):
    lines = ["12:00;100;;;;", "12:02;;80;;;", "12:05;;;45;4.5;", "22:00;;;;24;"]
    content = "DAY;TIME;UDT_CGMS;BG_LEVEL;CH_GR;BOLUS;REMARK\n" + "".join(f"14.03.2024;{x}\n" for x in lines)
    export = read(tmp_path, zipped({"export.csv": content}))
    assert (rows(export.history.readings), rows(export.history.boluses)) == ([(0, 100)], [(5, 4.5)])
    assert (skipped(export, "finger stick"), skipped(export, "long-acting")) == (1, 1)
    assert len(read(tmp_path, content, columns={"bolus": "BOLUS"}).history.boluses) == 2


def test_tidepool_and_nightscout_as_csv(tmp_path):
    tidepool = (
        "time,type,uploadId,value,units,rate,duration\n"
        f"{at(0)},cbg,u,5.55,mmol/L,,\n{at(2)},smbg,u,9,mmol/L,,\n{at(0)},basal,u,,,1.1,1800000.0\n"
    )
    treatments = (
        "created_at,eventType,insulin,carbs,absolute,duration,isValid\n"
        f"{at(0)},Meal Bolus,4,40,,,true\n{at(30)},Temp Basal,,,0,30,\n{at(90)},Bolus,9,,,,false\n"
    )
    history = read(tmp_path, tidepool, treatments, timezone=None).history
    assert (rows(history.readings), rows(history.boluses)) == ([(0, 99.99)], [(0, 4)])
    assert rows(history.deliveries) == [(0, 1.1, 30), (30, 0, 30)]


def test_settings_in_automatic_mode_take_the_only_filled_schedule(tmp_path):
    def settings(**rates):
        schedules = {"Auto Mode": []} | {name: [{"start": 0, "rate": rate}] for name, rate in rates.items()}
        amounts = {name: [{"start": 0, "amount": 30}] for name in ("carbRatio", "insulinSensitivity")}
        fields = {"activeSchedule": "Auto Mode", "basalSchedules": schedules, "units": {"bg": "mg/dL"}}
        return [datum(0, "pumpSettings", **fields, **amounts)]

    assert read(tmp_path, settings(work=0.8)).therapy.basal_u_per_h.values == (0.8,)
    with pytest.raises(InvalidInput, match="which of the others is in use"):
        read(tmp_path, settings(work=0.8, rest=1.4))


def test_a_few_known_rates_do_not_stand_for_the_days_basal(tmp_path):
    content = table(PLAIN, *((1440 * day, {"basal": 0.05, "duration": 30, "bolus": 24}) for day in range(5)))
    assert read(tmp_path, content).person()[1].basal_u_per_h.values == (1,)
