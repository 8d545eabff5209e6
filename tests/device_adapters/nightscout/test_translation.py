import json
import zipfile
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_core.errors import InvalidInput
from controller_core.records import Override
from controller_core.therapy import Therapy
from device_adapters.nightscout import combine, translate_entry, translate_profile, translate_treatment
from device_adapters.nightscout.translation import Bolus, Delivery, ExtendedBolus, Meal, Reading
from tests.support.samples import sample

T = 1_767_268_800.0  # 2026-01-01 12:00 UTC
THERAPY = Therapy.from_json(
    {
        "timezone": "UTC",
        "basal_u_per_h": [{"start": "00:00", "value": 1.0}, {"start": "12:30", "value": 2.0}],
        "isf_mg_dl_per_u": 50,
        "carb_ratio_g_per_u": 10,
        "max_basal_u_per_h": 4,
    }
)


def treatment(minute=0, **fields):
    return translate_treatment({"created_at": 1000 * (T + 60 * minute), **fields})


def combined(*translations):
    return combine([record for one in translations for record in one.records], lambda _: THERAPY)


def profile(**fields):
    settings = {"units": "mg/dl", "timezone": "UTC", "basal": 1, "sens": 50, "carbratio": 10, **fields}
    return {"defaultProfile": "a", "store": {"a": settings}}


@pytest.mark.parametrize(
    "time",
    [
        {"date": 1000 * T},
        {"date": 1000 * T + 0.2},
        {"date": str(int(1000 * T))},
        {"dateString": "2026-01-01T13:00:00.000+0100"},
        {"dateString": "2026-01-01T07:00:00-05:00"},
        {"date": T, "dateString": "2026-01-01T12:00:00Z"},
    ],
)
def test_every_way_to_write_a_time(time):
    assert translate_entry({"sgv": "120", **time}).records == (Reading(T, 120),)


@pytest.mark.parametrize(
    ("fields", "problem"),
    [
        ({"sgv": 5}, "error code"),
        ({"sgv": 6.7}, "mg/dL"),
        ({"sgv": None}, "sgv: is missing"),
        ({"sgv": True}, "not a number"),
        ({"sgv": 5000}, "outside"),
        ({"sgv": 100, "date": T}, "milliseconds"),
        ({"sgv": 100, "date": None, "dateString": "2026-01-01T12:00:00"}, "no UTC offset"),
        ({"sgv": 100, "date": 1000 * (T + 301)}, "future"),
    ],
)
def test_a_bad_entry_names_its_fault(fields, problem):
    translation = translate_entry({"date": 1000 * T, **fields}, T)
    assert not translation.records
    assert problem in translation.problem


@pytest.mark.parametrize(
    ("fields", "records"),
    [
        ({"eventType": "<none>", "insulin": 2, "carbs": None}, [Bolus(T, 2)]),
        ({"insulin": "3", "carbs": 40, "preBolus": 15}, [Bolus(T, 3), Meal(T + 900, 40)]),
        (
            {"eventType": "Combo Bolus", "insulin": 2, "relative": 1.5, "duration": 120},
            [Bolus(T, 2), ExtendedBolus(T, 3, 120)],
        ),
        ({"insulin": 4, "notes": "forgot my Lantus"}, [Bolus(T, 4)]),
        ({"insulin": 4, "notes": "Lantus 4 units"}, []),
        ({"insulin": 24, "insulinInjections": '[{"insulin": "Tresiba", "units": 20}]'}, [Bolus(T, 4)]),
        ({"insulin": 0.3, "type": "PRIMING"}, []),
        ({"insulin": 2, "carbs": "lots"}, [Bolus(T, 2)]),
        ({"eventType": "Temp Basal", "absolute": 0.5, "percent": 90, "duration": 30}, [Delivery(T, 0.5, 30)]),
        ({"eventType": "Temp Basal", "duration": 0}, [Delivery(T, 0, 0)]),
        ({"eventType": "Temp Basal", "temp": "percentage", "rate": 20, "duration": 30}, []),
        (
            {"eventType": "Temporary Target", "targetBottom": 7, "targetTop": 9, "duration": 60},
            [Override("target", T, T + 3600, 144.1)],
        ),
        (
            {"eventType": "Temporary Override", "insulinNeedsScaleFactor": 0.5, "durationType": "indefinite"},
            [Override("insulin", T, T + 14 * 86400, None, 50)],
        ),
        (
            {"eventType": "Temporary Override", "insulinNeedsScaleFactor": 1.5, "duration": 60},
            [Override("insulin", T, T + 3600, None, 150)],
        ),
    ],
)
def test_what_a_treatment_stands_for(fields, records):
    assert list(treatment(**fields).records) == records


def test_a_percentage_follows_the_schedule_across_a_change():
    result = combined(treatment(eventType="Temp Basal", percent=50, duration=60))
    assert result.deliveries == [Delivery(T, 1.5, 30), Delivery(T + 1800, 3.0, 30)]


@pytest.mark.parametrize(
    ("stop", "start"),
    [
        ({"eventType": "Suspend Pump"}, {"eventType": "Resume Pump"}),
        ({"eventType": "Basal Suspension"}, {"eventType": "Basal Resume"}),
        ({"eventType": "Note", "notes": "PumpSuspend"}, {"eventType": "Note", "notes": "PumpResume"}),
    ],
)
def test_a_suspension_lasts_until_its_resume_or_two_hours(stop, start):
    assert combined(treatment(**stop)).deliveries == [Delivery(T, 0, 120)]
    assert combined(treatment(**stop), treatment(200, **start)).deliveries[0] == Delivery(T, 0, 200)


def test_a_cancel_at_the_instant_of_a_new_rate_does_not_end_it():
    cancel = treatment(eventType="Temp Basal", duration=0)
    result = combined(treatment(eventType="Temp Basal", absolute=3, duration=30), cancel)
    assert result.deliveries == [Delivery(T, 3, 30)]


def test_equal_boluses_seconds_apart_both_count():
    assert len(combined(treatment(insulin=1), treatment(0.5, insulin=1), treatment(insulin=1)).boluses) == 2


def test_a_profile_reads_loops_zone_and_may_lower_the_maximum_but_not_raise_it():
    def with_maximum(maximum):
        sent = profile(timezone="ETC/GMT+5") | {"loopSettings": {"maximumBasalRatePerHour": maximum}}
        return translate_profile(sent, THERAPY)

    assert (with_maximum(3).timezone, with_maximum(3).max_basal_u_per_h) == ("Etc/GMT+5", 3)
    assert with_maximum(9).max_basal_u_per_h == 4


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"basal": 5}, "basal"),
        ({"basal": [{"time": "00:00", "value": ""}]}, "basal"),
        ({"sens": 3}, "isf_mg_dl_per_u"),
        ({"units": None}, "units"),
        ({"target_low": None, "target_high": 120}, "target_low"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
    ],
)
def test_a_doubtful_profile_is_refused(fields, field):
    with pytest.raises(InvalidInput) as refusal:
        translate_profile(profile(**fields), THERAPY)
    assert refusal.value.field == field


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.floats(0, 200),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["time", "value"]), inner),
    max_leaves=4,
)
FIELDS = "sgv type date insulin carbs duration absolute percent rate targetTop targetBottom correctionRange"
FIELDS += " insulinInjections notes preBolus relative enteredinsulin splitNow percentage absorptionTime"
FIELDS += " insulinNeedsScaleFactor durationInMilliseconds basal sens carbratio timezone units target_low"
KINDS = [
    "Temp Basal",
    "Temporary Target",
    "Temporary Override",
    "Combo Bolus",
    "Suspend Pump",
    "Profile Switch",
    "Exercise",
    "Meal Bolus",
]


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from(FIELDS.split()), JSON, max_size=5), st.sampled_from(KINDS))
def test_any_document_gives_records_or_a_reason(fields, kind):
    for translation in (translate_entry({"date": 1000 * T, **fields}), treatment(eventType=kind, **fields)):
        assert translation.records or translation.problem or translation.unused
    try:
        assert translate_profile(profile(**fields), THERAPY).max_basal_u_per_h <= THERAPY.max_basal_u_per_h
    except InvalidInput as error:
        assert error.field


def test_a_real_site_reads_whole():
    with zipfile.ZipFile(sample("nightscout_iaps.zip")) as archive:
        entries, treatments = (json.loads(archive.read(f"{name}.json")) for name in ("entries", "treatments"))
    glucose = [translate_entry(entry).records[0].glucose_mg_dl for entry in entries]
    assert (min(glucose), round(sum(glucose) / len(glucose), 1)) == (32, 167.4)
    temps = combined(*map(translate_treatment, treatments)).deliveries
    given_u = sum(
        one.rate_u_per_h * min(one.duration_min / 60, (later.time_s - one.time_s) / 3600)
        for one, later in pairwise(temps)
    )
    assert given_u == pytest.approx(40.8, abs=0.05)
