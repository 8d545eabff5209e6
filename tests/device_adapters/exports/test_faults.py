"""Faults that other loops have had, in every format that can hold them."""

import pytest

from tests.support.exports import (
    AZT1D,
    CARELINK,
    CLARITY,
    LIBRE,
    PLAIN,
    at,
    datum,
    entry,
    profile,
    read,
    rows,
    skipped,
    table,
    treatment,
)

UOM_TIME = "%d/%m/%Y %H:%M"
MEALS = {
    "nightscout": lambda meals: [
        treatment(m, kind, carbs=g)
        for (m, g), kind in zip(meals, ["Meal Bolus", "Carb Correction"] * 2, strict=True)
    ],
    "tidepool": lambda meals: [
        datum(m, "wizard", carbInput=g) if n % 2 else datum(m, "food", nutrition={"carbohydrate": {"net": g}})
        for n, (m, g) in enumerate(meals)
    ],
    "clarity": lambda meals: table(CLARITY, *((m, {"Event Type": "Carbs", "Carb": g}) for m, g in meals)),
    "libre": lambda meals: table(LIBRE, *((m, {"Record": 5, "Carbohydrates (g": g}) for m, g in meals)),
    "carelink": lambda meals: table(
        CARELINK,
        *((m, {"BWZ": g} if n % 2 else {"Event": f"Meal: {g}grams"}) for n, (m, g) in enumerate(meals)),
    ),
    "azt1d": lambda meals: table(AZT1D, *((m, {"Carb": g}) for m, g in meals)),
    "uom": lambda meals: "meal_ts,carbs_g\n" + "".join(f"{at(m, UOM_TIME)},{g}\n" for m, g in meals),
    "plain": lambda meals: table(PLAIN, *((m, {"carbs": g}) for m, g in meals)),
}
READINGS = {
    "nightscout": lambda readings: [entry(*reading) for reading in readings],
    "tidepool": lambda readings: [datum(m, "cbg", value=g, units="mg/dL") for m, g in readings],
    "clarity": lambda readings: table(
        CLARITY, *((m, {"Event Type": "EGV", "Glucose V": g}) for m, g in readings)
    ),
    "libre": lambda readings: table(LIBRE, *((m, {"Record": 0, "Historic": g}) for m, g in readings)),
    "carelink": lambda readings: table(CARELINK, *((m, {"Sensor": g}) for m, g in readings)),
    "azt1d": lambda readings: table(AZT1D, *((m, {"CGM": g}) for m, g in readings)),
    "uom": lambda readings: (
        "bg_ts,value\n"
        + "".join(f"{at(m, UOM_TIME)},{g if isinstance(g, str) else g / 18.016}\n" for m, g in readings)
    ),
    "plain": lambda readings: table(PLAIN, *((m, {"glucose": g}) for m, g in readings)),
}


@pytest.mark.parametrize("format", MEALS)
@pytest.mark.parametrize("apart_min", [0, 1])
def test_a_meal_given_twice_counts_once_and_two_snacks_both_count(tmp_path, format, apart_min):
    export = read(tmp_path, MEALS[format]([(0, 63), (apart_min, 63), (120, 20), (180, 20)]))
    assert rows(export.history.meals) == [(0, 63), (120, 20), (180, 20)]
    assert export.account.merged.total() == 1


@pytest.mark.parametrize("format", READINGS)
def test_readings_sent_again_a_minute_later_count_once(tmp_path, format):
    readings = [(5 * step, 100 + 10 * step) for step in range(5)]
    twice = sorted([*readings, *((minutes + 1, glucose) for minutes, glucose in readings)])
    assert rows(read(tmp_path, READINGS[format](twice)).history.readings) == readings


@pytest.mark.parametrize("format", READINGS)
def test_low_and_high_are_out_of_range(tmp_path, format):
    export = read(tmp_path, READINGS[format]([(0, "Low"), (5, 100), (10, "HIGH")]))
    low, _, high = export.history.readings.glucose_mg_dl
    assert low == 39
    assert high >= 400


@pytest.mark.parametrize(
    "content",
    [
        [entry(0, 140), {"type": "mbg", "date": entry(0, 0)["date"], "mbg": 90}],
        [entry(0, 140), treatment(0, "BG Check", glucose=90)],
        [datum(0, "smbg", value=90, units="mg/dL"), datum(0, "cbg", value=140, units="mg/dL")],
        table(
            CLARITY,
            (0, {"Event Type": "Calibration", "Glucose V": 90}),
            (0, {"Event Type": "EGV", "Glucose V": 140}),
        ),
        table(LIBRE, (0, {"Record": 2, "Strip": 90}), (0, {"Record": 0, "Historic": 140})),
        table(CARELINK, (0, {"BG": 90}), (0, {"Sensor": 140})),
    ],
    ids=["entry", "treatment", "tidepool", "clarity", "libre", "carelink"],
)
def test_a_finger_stick_does_not_displace_a_reading(tmp_path, content):
    export = read(tmp_path, content)
    assert rows(export.history.readings) == [(0, 140)]
    assert skipped(export, "finger stick") == 1


@pytest.mark.parametrize(
    "content",
    [
        [
            treatment(0, "Temp Basal", absolute=2, duration=30),
            treatment(5, "Temp Basal", percent=-100, duration=30),
        ],
        [
            datum(0, "basal", rate=2, duration=1_800_000),
            datum(5, "basal", deliveryType="suspend", duration=1_800_000),
        ],
        table(PLAIN, (0, {"basal": 2, "duration": 30}), (5, {"basal": 0, "duration": 30})),
    ],
    ids=["nightscout", "tidepool", "plain"],
)
def test_a_temp_is_cut_at_the_next(tmp_path, content):
    assert rows(read(tmp_path, content).history.deliveries) == [(0, 2, 5), (5, 0, 30)]


@pytest.mark.parametrize(
    "contents",
    [
        [[treatment(0, "Bolus", insulin=4), treatment(9, "Bolus", insulin=26, notes="Lantus")]],
        [
            [
                datum(0, "bolus", normal=4),
                datum(9, "insulin", dose={"total": 26}, formulation={"simple": {"actingType": "long"}}),
            ]
        ],
        [
            table(
                CLARITY,
                (0, {"Event S": "Fast-Acting", "Insulin": 4}),
                (9, {"Event S": "Long-Acting", "Insulin": 6}),
            )
        ],
        [table(LIBRE, (0, {"Record": 4, "Rapid": 4}), (9, {"Record": 4, "Long": 26}))],
        [table(CARELINK, (0, {"Event": "Insulin: 4.00"}), (9, {"Event": "Insulin: 26.00"}))],
        [
            f"bolus_ts,bolus_dose\n{at(0, UOM_TIME)},4\n",
            f"basal_ts,basal_dose,insulin_kind\n{at(9, UOM_TIME)},26,L\n",
        ],
    ],
    ids=["nightscout", "tidepool", "clarity", "libre", "carelink", "uom"],
)
def test_long_acting_insulin_is_not_a_bolus(tmp_path, contents):
    export = read(tmp_path, *contents)
    assert rows(export.history.boluses) == [(0, 4)]
    assert not len(export.history.deliveries)
    assert skipped(export, "long-acting") == 1


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("name", [{"_id": "a" * 24}, {}])
def test_backfill_does_not_restore_what_is_deleted(tmp_path, order, name):
    meal, kept = treatment(0, "Meal Bolus", carbs=40, insulin=4, **name), entry(5, 120)
    deleted = [meal | {"isValid": False}, entry(0, 300, isValid=False)]
    history = read(tmp_path, *[deleted, [meal, entry(0, 300), kept]][::order]).history
    assert (rows(history.meals), rows(history.boluses), rows(history.readings)) == ([], [], [(5, 120)])


@pytest.mark.parametrize("minutes", [0, 0.5])
def test_a_bolus_deleted_and_entered_again_counts(tmp_path, minutes):
    deleted = treatment(0, "Bolus", insulin=4, _id="a" * 24, isValid=False)
    export = read(tmp_path, [deleted, treatment(minutes, "Bolus", insulin=4, _id="b" * 24)])
    assert rows(export.history.boluses) == [(minutes, 4)]
    assert not len(export.deleted.boluses)


@pytest.mark.parametrize(
    "content",
    [
        [entry(0, 100), treatment(0, "Temporary Target", duration=60, targetTop=None, targetBottom=None)],
        [entry(0, 100), profile(target_low=None, target_high=None)],
        f"time,glucose_mg_dl,override,duration_min,target_mg_dl\n{at(0)},100,,,\n{at(0)},,target,60,null\n",
    ],
    ids=["treatment", "profile", "plain"],
)
def test_a_null_target_is_not_zero(tmp_path, content):
    export = read(tmp_path, content)
    assert (export.history.overrides, export.therapy) == ((), None)
    assert skipped(export, "target") == 1


def test_isf_is_read_by_its_declared_unit(tmp_path):
    assert read(tmp_path, [profile(units="mmol", sens=6)]).therapy.isf_mg_dl_per_u.values == (108.096,)
    assert read(tmp_path, [profile(units="mg/dl", sens=6)]).therapy.isf_mg_dl_per_u.values == (6,)


@pytest.mark.parametrize(
    "content",
    [
        table(AZT1D, (0, {"Basal": 0.8}), (5, {"CGM": 100}), (10, {"Basal": 0})),
        "basal_ts,basal_dose\n"
        + "".join(f"{at(m, UOM_TIME)},{r}\n" for m, r in [(0, 0.8), (5, ""), (10, 0)]),
        [datum(m, "basal", rate=r, duration=300_000) for m, r in [(0, 0.8), (5, None), (10, 0)]],
        [treatment(m, "Temp Basal", absolute=r, duration=5) for m, r in [(0, 0.8), (5, None), (10, 0)]],
        table(PLAIN, *((m, {"basal": r, "duration": 5}) for m, r in [(0, 0.8), (5, ""), (10, 0)])),
    ],
    ids=["azt1d", "uom", "tidepool", "nightscout", "plain"],
)
def test_blank_basal_is_unknown(tmp_path, content):
    export = read(tmp_path, content)
    assert rows(export.history.deliveries) == [(0, 0.8, 5), (10, 0, 5)]
    assert skipped(export, "unknown, not zero") == 1
