import gzip
import json
import random
import zipfile
from datetime import datetime

import pytest

from service.nightscout.body import MAX_BODY_BYTES
from service.store.record import RecordRow
from tests.support.nightscout import entry, profile, treatment
from tests.support.samples import sample
from tests.support.service import START_S, THERAPY, stamp

BAD_ROWS = [
    "null",
    "7",
    '["x"]',
    '{"sgv": NaN, "insulin": NaN, "date": DATE}',
    '{"sgv": 1e999, "carbs": -1e3, "date": DATE}',
    '{"sgv": ' + "9" * 5000 + ', "insulin": 1e3, "date": DATE}',
    '{"sgv": 5, "insulin": "\\ud800\\u0000", "eventType": "\\ud800\\u0000", "date": DATE}',
    '{"sgv": 100, "carbs": 9, "date": 0}',
    '{"sgv": 100, "carbs": 9, "date": DATE, "x": ' + "[" * 100 + "]" * 100 + "}",
    '{"sgv": 100, "carbs": 9, "date": DATE, "notes": "' + "x" * 300_000 + '"}',
]


@pytest.mark.parametrize("row", BAD_ROWS, ids=lambda row: row[:40])
@pytest.mark.parametrize(
    ("collection", "good", "part"),
    [("entries", entry(595, 77), "readings"), ("treatments", treatment(595, "Snack", carbs=77), "meals")],
)
def test_a_bad_row_is_set_aside_once_and_never_fails_its_batch(app, collection, good, part, row):
    body = f"[{json.dumps(good)}, {row.replace('DATE', str(entry(595)['date']))}]"
    for _ in range(2):
        answer = app("POST", collection, content=body)
    assert [len(one["_id"]) for one in answer] == [24, 24]
    assert app.counted(part) == [77]
    assert app.problems() == [answer[1]["setAside"]]
    assert app("GET", collection)


def test_a_note_in_another_encoding_costs_nothing(app):
    sent = json.dumps(treatment(590, "Meal Bolus", carbs=12, notes="crème"), ensure_ascii=False)
    for encoding in ("latin-1", "utf-8-sig", "utf-16"):
        app("POST", "treatments", content=sent.encode(encoding))
        assert app.counted("meals") == [12]


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (lambda: b"", 422),
        (lambda: b"[{]", 422),
        (lambda: b"[" * 100_000, 422),
        (lambda: gzip.compress(b"[{}]" * 50)[:-9], 422),
        (lambda: gzip.compress(b" " * (MAX_BODY_BYTES + 1), 1), 413),
        (lambda: b" " * (MAX_BODY_BYTES + 1), 413),
        (lambda: json.dumps([0] * 20_001), 413),
    ],
)
def test_a_body_that_cannot_be_read_is_refused(app, body, status):
    response = app.request("POST", "entries", content=body())
    assert (response.status_code, response.json()["field"]) == (status, "body")


def test_a_resend_changes_nothing(app):
    def upload():
        app("POST", "entries", [entry(595), entry(600)])
        app("POST", "treatments", [treatment(590, "Meal Bolus", carbs=20, insulin=2)])
        app("POST", "profile", profile(sens=70))
        return app.api("GET", "/history")

    assert upload() == upload()


def test_an_edit_can_be_undone_and_a_bad_edit_hides_no_insulin(app):
    sent = treatment(590, "Meal Bolus", _id="d" * 24, insulin=2, carbs=20)
    for units, counted in ((2, 2), (3, 3), (2, 2), ("two", 2)):
        app("PUT", "treatments", sent | {"insulin": units})
        assert app.counted("boluses") == [counted]
    for value in (100, 110, 100):
        app("POST", "entries", entry(600, value))
        assert app.counted("readings") == [value]


def test_a_meal_and_a_bolus_without_ids_may_share_time_and_type(app):
    for _ in range(2):
        app(
            "POST",
            "treatments",
            [treatment(590, "Meal Bolus", insulin=4), treatment(590, "Meal Bolus", carbs=40)],
        )
        assert (app.counted("boluses"), app.counted("meals")) == ([4], [40])


@pytest.mark.parametrize("by_our_route", [False, True])
def test_a_deleted_meal_is_not_brought_back_by_a_resend(app, by_our_route):
    meal = treatment(590, "Carb Correction", carbs=40)
    (stored,) = app("POST", "treatments", meal)
    if by_our_route:
        app.api("DELETE", f"/meal/{app.api('GET', '/history')['meals'][0]['id']}")
    else:
        app("DELETE", f"treatments/{stored['_id']}")
    app("POST", "treatments", [meal, treatment(595, "Carb Correction", carbs=5)])
    assert app.counted("meals") == [5]


@pytest.mark.parametrize(
    "path",
    ["", "/*", "?find[id]=", "?find[eventType]=Bolus", "?find[created_at][$gte]=2000", "?find[id][$ne]=x"],
)
def test_there_is_no_bulk_delete(app, path):
    app("POST", "treatments", treatment(590, "Bolus", insulin=1))
    assert app.request("DELETE", f"treatments{path}").status_code == 422
    assert app.counted("boluses") == [1]


def test_an_edit_or_deletion_reaches_an_imported_copy_but_not_the_pumps_own_bolus(app):
    imported = [RecordRow("meal", START_S + 60 * minute, 63) for minute in (300, 400, 500)]
    imported += [RecordRow("bolus", START_S + 60 * 400, 6), RecordRow("reading", START_S + 60 * 400, 250)]
    app.admin.app.state.service.store.import_records(app.patient, imported)
    app.api("POST", "/bolus", {"time": stamp(500), "units": 4})
    kept, edited = treatment(300, "Meal", carbs=63), treatment(400, "Meal", carbs=63, insulin=6, uuid="u")
    app("POST", "treatments", [kept, edited, treatment(500, "Meal", carbs=63, insulin=4, isValid=False)])
    app("POST", "treatments", [kept | {"notes": "pasta"}, edited | {"carbs": 50, "insulin": 5}])
    app("POST", "entries", entry(400, 250, isValid=False))
    assert [app.counted(part) for part in ("meals", "boluses", "readings")] == [[63, 50], [5, 4], []]


def test_an_apps_target_does_not_end_a_suspension(app):
    app.api("POST", "/override", {"kind": "suspend", "duration_min": 120}, minute=550)
    target = treatment(560, "Temporary Target", targetTop=100, targetBottom=100, duration=10)
    app("POST", "treatments", [target, treatment(590, "Temporary Target", duration=0)])
    assert app.api("GET", "/override")["kind"] == "suspend"


def test_the_order_of_arrival_does_not_matter(uploader):
    draw = random.Random(100)
    kinds = [
        ("Temp Basal", {"percent": 50, "duration": 900}),
        ("Temp Basal", {"absolute": 2, "duration": 30}),
        ("Suspend Pump", {}),
        ("Resume Pump", {}),
        ("Meal Bolus", {"carbs": 20, "insulin": 2, "preBolus": 90}),
    ]
    schedule = [{"start": f"{hour:02}:00", "value": 1 + hour / 24} for hour in range(0, 24, 3)]
    sent = [treatment(-draw.randrange(10_000), kind, **fields) for kind, fields in kinds * 6]
    at_once, singly = uploader(), uploader()
    for app in (at_once, singly):
        app.api("PUT", "/therapy", THERAPY | {"basal_u_per_h": schedule}, minute=-20_000)
    at_once("POST", "treatments", sent)
    for one in sent:
        singly("POST", "treatments", one)
    for part in ("meals", "boluses", "deliveries"):
        assert singly.api("GET", "/history")[part] == at_once.api("GET", "/history")[part] != []


def test_a_profile_never_raises_the_maximum_basal(app):
    app("POST", "profile", profile(1, basal=1.5) | {"loopSettings": {"maximumBasalRatePerHour": 10}})
    (answer,) = app("POST", "profile", profile(2, basal=4.5))
    therapy = app.api("GET", "/therapy")
    assert (therapy["basal_u_per_h"], therapy["max_basal_u_per_h"]) == (1.5, 4)
    assert "maximum basal" in answer["setAside"]
    assert app.api("GET", "/therapy/versions")[0]["changed_by"].startswith("Nightscout: person")


def test_only_a_new_newest_profile_changes_the_therapy(app):
    app("POST", "profile", [profile(20, sens=60), profile(10, sens=70), profile(900, sens=80)])
    app("POST", "profile", profile(15, sens=90))
    assert app.api("GET", "/therapy")["isf_mg_dl_per_u"] == 60
    app.api("PUT", "/therapy", THERAPY)
    app("POST", "profile", profile(20, sens=60))
    assert app.api("GET", "/therapy")["isf_mg_dl_per_u"] == THERAPY["isf_mg_dl_per_u"]


def test_status_documents_are_kept_two_days(app):
    app("POST", "devicestatus", {"device": "old"})
    app.minute += 49 * 60
    app("POST", "devicestatus", {"device": "new"})
    assert [one["device"] for one in app("GET", "devicestatus")] == ["new"]


def test_a_real_site_uploads_whole(app):
    with zipfile.ZipFile(sample("nightscout_iaps.zip")) as archive:
        app.minute = (datetime.fromisoformat("2026-04-05T20:31Z").timestamp() - START_S) / 60
        for collection in ("profile", "treatments", "entries"):
            app("POST", collection, content=archive.read(f"{collection}.json"))
    counts = [len(app.counted(part)) for part in ("readings", "meals", "boluses", "deliveries")]
    assert counts == [1000, 9, 173, 342]
    old_profile = "target_low in mg/dL: 0 is outside 60 to 400"
    assert set(app.problems()) == {old_profile, "eventType: this event is kept, and changes no dose"}
    assert len(app.problems()) < 20
    assert app.api("GET", "/therapy")["isf_mg_dl_per_u"] == pytest.approx(8 * 18.016)
    assert app.decision()["time"] == stamp(app.minute)


def test_an_extended_bolus_that_was_imported_in_pieces_counts_once(app):
    pieces = [RecordRow("bolus", START_S + 60 * (500 + 5 * piece), 0.25) for piece in range(12)]
    app.admin.app.state.service.store.import_records(app.patient, pieces)
    app("POST", "treatments", treatment(500, "Combo Bolus", insulin=3, duration=60))
    assert sum(app.counted("boluses")) == 3
    app("POST", "treatments", treatment(550, "Combo Bolus", insulin=2, duration=40))  # two pieces alike
    assert sum(app.counted("boluses")) == 5
