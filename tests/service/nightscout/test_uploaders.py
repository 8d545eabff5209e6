"""The calls that each app makes, in its order and with its habits."""

import gzip
import json

from service.access.roles import Role
from tests.support.nightscout import entry, profile, treatment
from tests.support.service import START_S, stamp

UUID = "0B9E6A5C-77D1-4C0E-9D57-3F1C2A8E4B60"


def test_xdrip_uploads_then_edits_and_deletes_by_uuid(app):
    assert not app("GET", "status.json")["version"].startswith("0.")
    batch = [entry(595, 130, dateString="2025-03-01T18:55:00.000+0100"), entry(600, 132, direction="Flat")]
    app(
        "POST",
        "entries",
        content=gzip.compress(json.dumps(batch).encode()),
        headers={"Content-Encoding": "gzip"},
    )
    app("POST", "devicestatus", {"device": "phone", "uploader": {"battery": 80}})
    app("POST", "activity", [{"type": "hr-bpm", "created_at": stamp(599), "bpm": 70}])
    assert app.counted("readings") == [130, 132]
    assert app.api("GET", "/basal")["issued_at"] == stamp(600)

    sent = treatment(590, "<none>", uuid=UUID, _id="0b9e6a5c77d14c0e9d573f1c", carbs=30, insulin=0)
    app("PUT", "treatments", sent)
    app("PUT", "treatments", sent | {"carbs": 45, "insulin": 3})
    assert (app.counted("meals"), app.counted("boluses")) == ([45], [3])
    (found,) = app("GET", f"treatments.json?find[uuid]={UUID}")
    app("DELETE", f"treatments/{found['_id']}")
    assert (app.counted("meals"), app.counted("boluses"), app("GET", "treatments")) == ([], [], [])
    assert app.decision()["insulin_on_board_u"] == 0


def test_juggluco_sends_days_of_minutes_at_once(app):
    batch = [entry(600 - age, 100 + age % 50, noise=1, device="3MH00") for age in reversed(range(4500))]
    assert len(app("POST", "entries", batch)) == 4500
    assert app.counted("readings") == [one["sgv"] for one in batch]
    assert len(app.api("GET", "/history")["decisions"]) == 2  # one for the therapy, one for the batch


def test_juggluco_edits_by_deleting_and_putting_again_under_the_same_ids(app):
    meal = treatment(580, "<none>", _id="ba0000000000000000000001", carbs=40, insulin=None)
    bolus = treatment(580, "<none>", _id="ba0000000000000000000002", carbs=None, insulin=4)
    for sent in (meal, bolus):
        app("PUT", "treatments", sent)
    for id_ in ("ba0000000000000000000003", bolus["_id"], meal["_id"]):
        app("DELETE", f"treatments/{id_}")
    for sent in (meal | {"carbs": 50}, bolus):
        app("PUT", "treatments", sent)
    assert (app.counted("meals"), app.counted("boluses")) == ([50], [4])


def test_a_librelinkup_bridge_goes_on_from_the_newest_reading_with_a_sensors_token(uploader):
    bridge = uploader(Role.SENSOR, therapy=False)
    assert bridge("GET", "entries?count=1") == []
    bridge("POST", "entries", [entry(590), entry(595), entry(900)])
    (newest,) = bridge("GET", "entries?count=1")
    assert newest["date"] == 1000 * (START_S + 595 * 60)  # not the one from the future


def test_loop_edits_by_the_ids_that_it_is_given(app):
    app("GET", "experiments/test")
    carbs = treatment(560, "Carb Correction", carbs=30, syncIdentifier="c1")
    temp = treatment(570, "Temp Basal", absolute=2, rate=2, temp="absolute", duration=30, syncIdentifier="t1")
    override = treatment(580, "Temporary Override", _id=UUID, correctionRange=[150, 170], duration=60)
    ids = [one["_id"] for one in app("POST", "treatments", [carbs, temp, override])]
    assert app.api("GET", "/override")["target_mg_dl"] == 160

    app("PUT", "treatments", carbs | {"_id": ids[0], "carbs": 20, "created_at": stamp(540)})
    app("POST", "treatments", [temp | {"duration": 7.5, "amount": 0.25}])
    app("DELETE", f"treatments/{UUID}")
    history = app.api("GET", "/history")
    assert [(meal["time"], meal["carbs_g"]) for meal in history["meals"]] == [(stamp(540), 20)]
    assert [delivery["duration_min"] for delivery in history["deliveries"]] == [7.5]
    assert app.api("GET", "/override") is None

    app("POST", "profile", [profile(sens=60)])
    assert app("GET", "profile/current")["store"]["Default"]["sens"][0]["value"] == 60
    assert len(app("GET", "profiles", params={"find[startDate][$gte]": stamp(0)})) == 1


def test_trio_probes_deletes_by_query_and_posts_an_override_again(app):
    app("POST", "treatments.json", {"eventType": "Note", "enteredBy": "Trio", "notes": "Trio connected"})
    equivalents = [treatment(minute, "Carb Correction", carbs=10, id=UUID) for minute in (500, 530)]
    exercise = treatment(590, "Exercise", duration=43200)
    app("POST", "treatments.json", [*equivalents, treatment(510, "SMB", insulin=0.2, id="b"), exercise])
    assert app.counted("meals") == [10, 10]
    assert app("DELETE", f"treatments.json?find[id][$eq]={UUID}")["n"] == 2
    assert (app.counted("meals"), app.counted("boluses")) == ([], [0.2])

    app("DELETE", "treatments.json", params={"find[created_at][$eq]": stamp(590)})
    app("POST", "treatments.json", [exercise | {"duration": 25}])
    assert app.api("GET", "/override")["expires_at"] == stamp(615)

    app("POST", "entries.json", [entry(595, 99, _id=UUID), entry(600, 101)])
    app("DELETE", "entries.json?find[dateString][$eq]=2025-03-01T17:55:00.000Z")
    assert (
        [one["sgv"] for one in app("GET", "entries/sgv.json?count=1600")] == app.counted("readings") == [101]
    )
