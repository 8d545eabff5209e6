"""Faults that other loops have had. Each comes by Nightscout's routes, and by ours where they can say it."""

import pytest

from tests.support.nightscout import entry, profile, treatment
from tests.support.service import THERAPY, stamp


@pytest.fixture(params=["one batch", "put one by one, newest first"])
def send(request):
    def send(app, collection, documents):
        if request.param == "one batch":
            app("POST", collection, documents)
            return
        for document in reversed(documents):
            app("PUT", f"{collection}.json", document)

    return send


def on_board_u(app):
    app("POST", "entries", entry(app.minute))
    return app.decision()["insulin_on_board_u"]


def test_one_meal_under_two_types_counts_once_and_two_snacks_count_twice(app, send):
    twice = [treatment(400, "Meal Bolus", carbs=63, insulin=6), treatment(400, "Carb Correction", carbs=63)]
    send(app, "treatments", twice + [treatment(minute, "Carb Correction", carbs=20) for minute in (480, 540)])
    assert (app.counted("meals"), app.counted("boluses")) == ([63, 20, 20], [6])


def test_one_meal_by_our_route_and_by_nightscout_counts_once(app):
    app.api("POST", "/meal", [{"time": stamp(400), "carbs_g": 63}] * 2)
    app(
        "POST",
        "treatments",
        [treatment(400, "Meal Bolus", carbs=63), treatment(480, "Snack Bolus", carbs=20)],
    )
    app.api("POST", "/meal", [{"time": stamp(minute), "carbs_g": 20} for minute in (480, 540)])
    assert app.counted("meals") == [63, 20, 20]


@pytest.mark.parametrize("echo_by", ["nightscout", "our route"])
@pytest.mark.parametrize(
    ("values", "mode"), [((104, 96, 88, 80), "suspended"), ((130, 124, 118, 112), "closed_loop")]
)
def test_readings_sent_twice_a_minute_apart_give_no_false_slope(uploader, send, echo_by, values, mode):
    clean, doubled = uploader(), uploader()
    timed = list(zip((584, 589, 594, 599), values, strict=True))
    for app in (clean, doubled):
        send(app, "entries", [entry(*one) for one in timed])
    if echo_by == "nightscout":
        send(doubled, "entries", [entry(minute + 1, value) for minute, value in timed])
    else:
        doubled.api(
            "POST", "/cgm-reading", [{"time": stamp(minute + 1), "glucose": value} for minute, value in timed]
        )
    for app in (clean, doubled):
        app.api("POST", "/meal", {"time": stamp(100), "carbs_g": 1})  # decides on all that has come
    assert clean.decision()["mode"] == mode
    assert doubled.decision()["reasons"] == clean.decision()["reasons"]


def test_a_finger_stick_or_calibration_is_no_reading_and_displaces_none(app, send):
    date = entry(600)["date"]
    others = [{"type": "mbg", "mbg": 250, "date": date}, {"type": "cal", "slope": 900, "date": date}]
    send(
        app,
        "entries",
        [entry(600, 110), *others, {"type": "mbg", "mbg": 60, "sgv": 60, "date": date - 60_000}],
    )
    send(app, "treatments", [treatment(600, "BG Check", glucose=250, glucoseType="Finger")])
    assert app.counted("readings") == [110]
    assert [one["mbg"] for one in app("GET", "entries/mbg.json")] == [250, 60]


def test_overlapping_temp_basals_are_cut_and_never_summed(uploader, send):
    overlapping, by_our_route, single = uploader(), uploader(), uploader()
    starts = (540, 550, 560)
    send(overlapping, "treatments", [treatment(one, "Temp Basal", absolute=3, duration=30) for one in starts])
    by_our_route.api(
        "POST", "/delivery", [{"time": stamp(one), "rate_u_per_h": 3, "duration_min": 30} for one in starts]
    )
    send(single, "treatments", [treatment(540, "Temp Basal", absolute=3, duration=50)])
    assert 1.3 < on_board_u(single) < 2 * 50 / 60
    assert on_board_u(overlapping) == on_board_u(by_our_route) == pytest.approx(on_board_u(single), abs=0.01)


def test_percent_is_a_change_so_minus_100_is_zero(app, send):
    temps = [(500, -100), (530, 0), (560, 50)]
    send(
        app,
        "treatments",
        [treatment(at, "Temp Basal", percent=percent, duration=30) for at, percent in temps],
    )
    assert app.counted("deliveries") == [0, 1, 1.5]


@pytest.mark.parametrize(
    "marking",
    [
        {"notes": "Long-Acting"},
        {"insulinInjections": '[{"insulin":"Lantus","units":24}]'},
        {"insulinType": "Tresiba"},
    ],
)
def test_a_long_acting_injection_is_not_a_bolus(app, marking):
    injection = treatment(590, "<none>", _id="a" * 24, insulin=24)
    app("PUT", "treatments", injection)
    assert app.counted("boluses") == [24]
    app("PUT", "treatments", injection | marking)
    assert (app.counted("boluses"), on_board_u(app)) == ([], 0)
    assert "long-acting" in app.problems()[0]


@pytest.mark.parametrize(
    ("named", "named_when_deleted"),
    [
        ({"_id": "c" * 24}, {"_id": "c" * 24}),
        ({"identifier": "x"}, {"identifier": "x"}),
        ({}, {}),
        ({"_id": "c" * 24}, {}),
        ({}, {"_id": "c" * 24}),
    ],
)
def test_what_is_marked_invalid_is_deleted_and_backfill_does_not_restore_it(
    app, send, named, named_when_deleted
):
    sent, other = treatment(590, "Meal Bolus", carbs=50, insulin=5), treatment(500, "Meal Bolus", carbs=15)
    send(app, "treatments", [other, sent | named, sent | named_when_deleted | {"isValid": False}])
    send(app, "entries", [entry(595, 300), entry(595, 300, isValid=False)])
    for _ in ("deleted", "after backfill"):
        assert (app.counted("meals"), app.counted("boluses"), app.counted("readings")) == ([15], [], [])
        assert len(app("GET", "treatments")) == 1
        send(app, "treatments", [other, sent | named, sent])
        send(app, "entries", [entry(595, 300)])


@pytest.mark.parametrize("missing", [None, "", 0])
def test_a_null_target_is_refused_and_not_read_as_zero(app, send, missing):
    target = treatment(580, "Temporary Target", targetTop=150, targetBottom=150, duration=60)
    send(app, "treatments", [target, target | {"created_at": stamp(590), "targetBottom": missing}])
    send(app, "profile", [profile(target_low=missing, sens=90)])
    assert app.api("GET", "/override")["target_mg_dl"] == 150
    assert app.api("GET", "/therapy")["isf_mg_dl_per_u"] == THERAPY["isf_mg_dl_per_u"]
    assert sorted(problem[:10] for problem in app.problems()) == ["targetBott", "target_low"]


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/override", {"kind": "target", "duration_min": 60, "target_mg_dl": None}),
        ("/delivery", {"time": stamp(590), "rate_u_per_h": None, "duration_min": 30}),
        ("/delivery", {"time": stamp(590), "rate_u_per_h": "", "duration_min": 30}),
        ("/therapy", THERAPY | {"target_mg_dl": None}),
        ("/therapy", THERAPY | {"isf_mg_dl_per_u": 2.5}),
    ],
)
def test_our_routes_refuse_blanks_and_an_isf_in_mmol(app, path, body):
    method = "PUT" if path == "/therapy" else "POST"
    assert app.admin.request(method, path, json=body, params={"patient": app.patient}).status_code == 422


def test_isf_in_mmol_is_read_by_its_declared_unit(app, send):
    send(app, "profile", [profile(units="mmol", sens=8, target_low=6, target_high=7)])
    therapy = app.api("GET", "/therapy")
    assert (therapy["isf_mg_dl_per_u"], therapy["target_mg_dl"]) == pytest.approx((144.1, 117.1), abs=0.1)


@pytest.mark.parametrize("low", ["Low", "LOW", 39, 32])
def test_low_and_high_count_as_below_and_above_range(app, send, low):
    send(app, "entries", [entry(300, "High"), entry(600, low)])
    high, lowest = app.counted("readings")
    assert high >= 400
    assert 12 < lowest < 40
    assert app.api("GET", "/basal")["mode"] == "suspended"


@pytest.mark.parametrize("blank", [None, "", "null"])
def test_blank_basal_is_unknown_and_not_zero(app, send, blank):
    send(app, "treatments", [treatment(540, "Temp Basal", absolute=blank, rate=blank, duration=60)])
    assert (app.counted("deliveries"), on_board_u(app)) == ([], 0)
    assert "unknown" in app.problems()[0]
