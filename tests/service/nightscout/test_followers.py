"""What an app that follows the loop reads, and what happens when that is uploaded again."""

import pytest

from controller_core.therapy import Therapy
from device_adapters.nightscout import translate_profile
from service.access.roles import Role
from tests.support.nightscout import entry, profile, treatment
from tests.support.service import THERAPY, reading, stamp

COLLECTIONS = ("entries", "treatments", "profile", "devicestatus")


def pump_status(minute, state="running", **fields):
    return {"time": stamp(minute), "serial": "a", "state": state, **fields}


def delivery(minute, rate_u_per_h, duration_min=30, **fields):
    return {"time": stamp(minute), "rate_u_per_h": rate_u_per_h, "duration_min": duration_min, **fields}


def read(app, *glucose):
    """Five minutes apart, ending now. Gives the command."""
    minutes = range(app.minute - 5 * len(glucose) + 5, app.minute + 1, 5)
    return app.api("POST", "/cgm-reading", list(map(reading, minutes, glucose)))


def status(app):
    return app("GET", "devicestatus.json", params={"count": 1})[0]


def served(app):
    return {collection: app("GET", collection) for collection in COLLECTIONS}


def records(app):
    return {part: found for part, found in app.api("GET", "/history").items() if part != "decisions"}


@pytest.fixture
def dosing(uploader):
    app = uploader(therapy=False)
    app.api("PUT", "/therapy", THERAPY, minute=0)
    return app


@pytest.fixture
def lived(dosing):
    """One record of each sort, none of which came through Nightscout's API."""
    dosing.api("POST", "/meal", {"time": stamp(540), "carbs_g": 60, "duration_min": 90, "id": "pizza"})
    dosing.api("POST", "/meal", {"time": stamp(545), "carbs_g": 15, "treats_low": True})
    dosing.api("POST", "/bolus", {"time": stamp(550), "units": 4, "id": "pen"})
    dosing.api("POST", "/bolus", {"time": stamp(555), "units": 2, "duration_min": 60})
    dosing.api("POST", "/delivery", [delivery(560, 0), delivery(565, 1.5), delivery(570, 0, 0)])
    dosing.api("POST", "/meter-reading", {"time": stamp(575), "glucose": 141})
    read(dosing, 150, 152.4, 155)
    return dosing


@pytest.mark.parametrize(
    ("delta", "direction"),
    [(-15, "DoubleDown"), (-10, "SingleDown"), (-5, "FortyFiveDown"), (-4, "Flat"), (14, "SingleUp")],
)
def test_an_entry_has_its_trend_under_any_filter(app, delta, direction):
    read(app, 150, 150 + delta)
    for query in ({"count": 1}, {"find[dateString][$gte]": stamp(600), "find[type][$ne]": "cal"}):
        (newest,) = app("GET", "entries.json", params=query)
        assert (newest["delta"], newest["direction"]) == (delta, direction)


def test_no_trend_is_made_up_across_a_gap_or_two_sensors_and_an_apps_own_is_kept(app):
    sent = [entry(560, 100, device="a"), entry(590, 200, device="a"), entry(595, 140, device="b")]
    app("POST", "entries", [*sent, entry(600, 160, device="b", direction="Flat")])
    trends = [(one["delta"], one["direction"]) for one in app("GET", "entries")]
    assert trends == [(20, "Flat"), (0, "NONE"), (0, "NONE"), (0, "NONE")]


def test_records_are_served_as_treatments(lived):
    span = {"find[created_at][$gte]": stamp(0), "find[created_at][$lte]": stamp(960), "count": 5000}
    listed = lived("GET", "treatments.json", params=span)
    names = ("eventType", "carbs", "insulin", "absolute", "glucose", "duration")
    assert [[one[name] for name in names if name in one] for one in listed] == [
        ["BG Check", 141],
        ["Temp Basal", 1, 0],  # the end of one, at the scheduled rate
        ["Temp Basal", 1.5, 30],
        ["Temp Basal", 0, 30],
        ["Correction Bolus", 2, 60],
        ["Correction Bolus", 4],
        ["Carb Correction", 15],
        ["Carb Correction", 60, 90],
    ]
    assert lived("GET", f"treatments/{listed[3]['_id']}") == [listed[3]]
    assert lived("GET", "treatments", params={"find[eventType]": "/Bolus/", "count": 1}) == [listed[4]]
    lived.api("DELETE", "/bolus/pen")
    assert lived("GET", "treatments") == listed[:5] + listed[6:]


def test_another_patient_who_is_sent_what_we_serve_gets_the_same_records(lived, uploader):
    def without_ids(app):
        parts = records(app).values()
        return [[{**one, "id": None, "source": None} for one in part] for part in parts]

    copy = uploader()
    copy("POST", "treatments", lived("GET", "treatments"))
    copy("POST", "entries", lived("GET", "entries"))
    assert without_ids(copy)[1:] == without_ids(lived)[1:]
    assert copy.counted("readings") == [150, 152, 155]


@pytest.mark.parametrize("dropped", [(), ("_id",), ("_id", "identifier")])
def test_what_we_serve_adds_nothing_when_it_comes_back(lived, dropped):
    before, counted, decision = served(lived), records(lived), lived.decision()
    for method in ("POST", "PUT"):
        for collection, documents in before.items():
            sent = [{name: one[name] for name in one if name not in dropped} for one in documents]
            assert all(len(one["_id"]) == 24 for one in lived(method, collection, sent))
    if "identifier" in dropped:  # A second copy of a delivery only cuts the first.
        assert lived.decision()["insulin_on_board_u"] == decision["insulin_on_board_u"]
        assert records(lived) | {"deliveries": 0} == counted | {"deliveries": 0}
        assert [len(lived("GET", one)) for one in COLLECTIONS[:3]] == [3, 8, 1]
        assert {one["_id"][:4] for one in lived("GET", "devicestatus")} == {status(lived)["_id"][:4]}
    else:
        assert (served(lived), records(lived), lived.problems()) == (before, counted, [])


def test_a_copy_brings_back_no_deleted_record_and_no_earlier_therapy(lived):
    before = served(lived)
    lived.api("DELETE", "/meal/pizza")
    lived.api("PUT", "/therapy", THERAPY | {"basal_u_per_h": 0.5})
    for collection, documents in before.items():
        lived("PUT", collection, documents)
    assert (lived.counted("meals"), lived.api("GET", "/therapy")["basal_u_per_h"]) == ([15], 0.5)


def test_an_upload_that_edits_one_of_our_records_is_set_aside(lived):
    (bolus,) = lived("GET", "treatments", params={"find[insulin]": 4})
    for edit in ({"insulin": 1}, {"isValid": False}):
        assert "cannot change it" in lived("PUT", "treatments", bolus | edit)[0]["setAside"]
    assert lived.counted("boluses") == [4, 2]


def test_what_an_app_uploaded_as_well_is_listed_once(app):
    app.api("POST", "/bolus", {"time": stamp(550), "units": 4})
    app.api("POST", "/delivery", delivery(560, 1.5))
    sent = [treatment(560, "Temp Basal", absolute=1.5, duration=30), treatment(550, "Bolus", insulin=4)]
    stored = app("POST", "treatments", sent)
    assert app("GET", "treatments") == stored


def test_a_command_is_enacted_only_once_the_pump_says_so(dosing):
    dosing.api("POST", "/pump-status", pump_status(595, reservoir_u=90), minute=595)
    command = read(dosing, 75, 68, 60)
    loop = status(dosing)["loop"]
    assert loop["recommendedTempBasal"]["rate"] == 0 and "enacted" not in loop
    assert dosing("GET", "treatments") == []

    dosing.minute = 601
    dosing.api("POST", "/delivery", delivery(601, 0, command_id=command["id"]))
    dosing.api("POST", "/pump-status", pump_status(601, reservoir_u=88, battery_percent=70))
    shown = status(dosing)
    assert shown["loop"]["enacted"].items() >= {"rate": 0, "duration": 30, "received": True}.items()
    assert (shown["pump"]["reservoir"], shown["pump"]["battery"]) == (88, {"percent": 70})

    dosing.minute = 605  # The pump goes on at zero without another word.
    read(dosing, 58)
    assert status(dosing)["loop"]["enacted"] == shown["loop"]["enacted"]
    dosing.api("POST", "/pump-status", pump_status(605, "blocked"))
    assert status(dosing)["pump"]["status"].items() >= {"status": "blocked", "suspended": True}.items()


def test_a_status_holds_the_decisions_own_numbers_and_says_when_the_loop_fails(app):
    app.api("PUT", "/therapy", THERAPY | {"controller": "adaptive", "advisory": True}, minute=1)
    app.api("POST", "/meal", {"time": stamp(580), "carbs_g": 30})
    assert "failureReason" in status(app)["loop"]  # there is no reading
    read(app, 150, 160, 170)
    loop, decision, forecast = status(app)["loop"], app.decision(), app.api("GET", "/forecast")
    assert "failureReason" not in loop and loop["predicted"]["values"] == forecast["mean_mg_dl"]
    assert loop["cob"]["cob"] == pytest.approx(decision["carbs_on_board_g"], abs=0.01)
    app.api("POST", "/override", {"kind": "suspend", "duration_min": 60})
    assert "predicted" not in status(app)["loop"]


def test_advice_is_never_shown_as_insulin(app):
    app.api("POST", "/delivery", delivery(600, 0))  # what their own loop did, at the very rate that we advise
    command = read(app, 75, 68, 60)
    app.minute = 605
    read(app, 55)
    loops = [one["loop"] for one in app("GET", "devicestatus")]
    assert command["rate_u_per_h"] == 0 and len(app("GET", "treatments")) == 1
    assert {one["name"] for one in loops} == {"choki-loop (advice only)"}
    app.minute = 606
    app.api("PUT", "/therapy", THERAPY | {"advisory": False})
    assert [one["loop"] for one in app("GET", "devicestatus")][1:] == loops
    assert not any("enacted" in one for one in loops)


def test_advice_changes_no_insulin_on_board(app):
    assert read(app, 75, 68, 60)["rate_u_per_h"] == 0
    app.minute = 620
    read(app, 55)
    assert status(app)["loop"]["iob"]["iob"] == 0 and app("GET", "treatments") == []


def test_advice_hides_neither_the_status_nor_the_profile_of_the_loop_that_doses(uploader):
    app = uploader(Role.UPLOADER)
    theirs = app("POST", "devicestatus", {"device": "Trio", "created_at": stamp(500), "openaps": {}})
    their_profile = app("POST", "profile", profile(10))
    app.api("PUT", "/therapy", THERAPY | {"basal_u_per_h": 2, "advisory": True})
    read(app, 150, 152, 154)
    assert (app("GET", "devicestatus"), app("GET", "profile")) == (theirs, their_profile)
    assert app("GET", "devicestatus", params={"find[device]": "choki-loop"})[0]["loop"]


def test_while_the_loop_doses_the_newest_profile_is_its_therapy(dosing):
    uploaded = dosing("POST", "profile", profile(10))
    assert dosing("GET", "profile") == uploaded
    dosing.api("PUT", "/therapy", THERAPY | {"basal_u_per_h": 2})
    assert dosing("GET", "profile/current")["store"]["Default"]["basal"][0]["value"] == 2


def test_a_sensor_apps_battery_does_not_hide_the_loop(dosing):
    read(dosing, 150, 152, 154)
    dosing.minute = 601
    dosing("POST", "devicestatus", {"device": "phone", "uploader": {"battery": 42}})
    assert status(dosing)["uploader"] == {"battery": 42} and status(dosing)["loop"]


def test_the_therapy_is_served_as_a_profile_that_an_app_may_build_on(app):
    basal = [{"start": "00:00", "value": 0.8}, {"start": "06:30", "value": 1.1}]
    therapy = THERAPY | {"basal_u_per_h": basal, "target_mg_dl": 120, "advisory": True}
    app.api("PUT", "/therapy", therapy)
    (ours,) = app("GET", "profiles.json", params={"count": 1, "find[startDate][$lte]": stamp(601)})
    other = Therapy.from_json(therapy | {"basal_u_per_h": 2, "isf_mg_dl_per_u": 9, "target_mg_dl": 99})
    assert translate_profile(ours, other) == Therapy.from_json(therapy)
    ours["store"]["Default"]["sens"][0]["value"] = 60
    app("POST", "profile", ours)
    assert app.api("GET", "/therapy")["isf_mg_dl_per_u"] == 60
