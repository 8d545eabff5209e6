import random

import pytest

from tests.support.service import at, close_the_loop, fetch, reading, send, stamp


def test_a_record_comes_back_in_utc_with_an_id(api):
    stored = send(api, "/meal", {"time": "2025-03-01T09:00:00.25+01:00", "carbs_g": 40}, 1)
    assert stored == {"id": stored["id"], "time": "2025-03-01T08:00:00.250000Z", "carbs_g": 40}
    assert fetch(api, "/history")["meals"] == [stored]


def test_mmol_is_converted(api):
    send(api, "/cgm-reading", {"time": stamp(0), "glucose": 10, "unit": "mmol/L"}, 0)
    assert fetch(api, "/history")["readings"][0]["glucose"] == 180.16


@pytest.mark.parametrize("extra", [{}, {"id": "pen/1 ü?"}, {"id": 17}])
def test_a_resend_changes_nothing(api, extra):
    close_the_loop(api)
    first = send(api, "/bolus", {"time": stamp(10), "units": 2, **extra}, 10)
    history, command = fetch(api, "/history"), fetch(api, "/basal", 11)
    assert (
        send(api, "/bolus", [{"time": "2025-03-01T09:10:00+01:00", "units": 2.0, **extra}] * 2, 11)
        == [first] * 2
    )
    assert (fetch(api, "/history"), fetch(api, "/basal", 11)) == (history, command)


def test_like_boluses_with_their_own_ids_both_count(api):
    send(api, "/bolus", [{"time": stamp(0), "units": 2, "id": name} for name in "ab"], 0)
    assert fetch(api, "/status")["insulin_on_board_u"] == pytest.approx(4)


@pytest.mark.parametrize("stored_before", [True, False])
def test_an_id_with_other_content_refuses_the_whole_array(api, stored_before):
    first = {"time": stamp(0), "units": 2, "id": "a"}
    if stored_before:
        send(api, "/bolus", first, 0)
    before = fetch(api, "/history")
    body = [{**first, "id": "b"}, *([] if stored_before else [first]), {**first, "units": 3}]
    response = api.post("/bolus", json=body)
    assert (response.status_code, response.json()["field"]) == (409, "id")
    assert fetch(api, "/history") == before


@pytest.mark.parametrize(
    ("route", "amount", "on_board"),
    [("meal", "carbs_g", "carbs_on_board_g"), ("bolus", "units", "insulin_on_board_u")],
)
def test_a_deleted_record_stops_counting_and_stays_deleted(api, route, amount, on_board):
    record = {"time": stamp(0), amount: 9, "id": "a/b"}
    send(api, f"/{route}", record, 0)
    assert fetch(api, "/history")["decisions"][-1][on_board] == pytest.approx(9)
    assert [api.delete(f"/{route}/a/b").status_code for _ in range(2)] == [204, 204]
    send(api, f"/{route}", record, 0)
    history = fetch(api, "/history")
    assert history["meals"] == history["boluses"] == []
    assert history["decisions"][-1][on_board] == 0
    assert api.delete(f"/{route}/unknown").status_code == 404


def test_only_a_fresh_newest_reading_or_a_treatment_leads_to_a_decision(api):
    command = close_the_loop(api, 60)
    assert send(api, "/cgm-reading", reading(57), 61) == command
    assert send(api, "/cgm-reading", reading(60), 61) == command
    send(
        api,
        "/delivery",
        {"time": stamp(60), "rate_u_per_h": 1, "duration_min": 30, "command_id": command["id"]},
        61,
    )
    assert fetch(api, "/basal", 61) == command
    send(api, "/cgm-reading", reading(65), 80)
    assert fetch(api, "/history")["decisions"][-1]["id"] == command["id"]
    send(api, "/meal", {"time": stamp(140), "carbs_g": 5}, 81)
    assert fetch(api, "/basal", 81)["issued_at"] == stamp(81)


def test_a_reading_stamped_ahead_does_not_hide_a_low_one(api):
    close_the_loop(api)
    send(api, "/cgm-reading", reading(19), 15)
    assert send(api, "/cgm-reading", reading(15, 50), 15)["mode"] == "suspended"


def test_the_largest_array_is_stored_in_any_order(api):
    readings = [reading(-minute) for minute in range(20_000)]
    random.Random(0).shuffle(readings)
    assert send(api, "/cgm-reading", readings, 0)["mode"] == "closed_loop"
    times = [item["time"] for item in fetch(api, "/history", only="readings")["readings"]]
    assert times == sorted(item["time"] for item in readings)


def test_history_takes_a_span_even_with_an_unescaped_plus(api):
    close_the_loop(api)
    query = f"{api.params}&from=2025-03-01T09:05:00+01:00&to={stamp(9)}"
    patient, api.params = api.params, {}
    assert [item["time"] for item in api.get(f"/history?{query}").json()["readings"]] == [stamp(5)]
    api.params = patient


def test_history_refuses_a_span_too_long_to_hold(api, monkeypatch):
    monkeypatch.setattr("service.routes.command.MAX_ROWS", 3)
    close_the_loop(api)
    assert api.get("/history").json()["field"] == "from"
    assert len(fetch(api, "/history", only="readings")["readings"]) == 3


def test_patients_are_kept_apart(api):
    send(api, "/bolus", {"time": stamp(0), "units": 2, "id": "a"}, 0)
    therapy, api.params = fetch(api, "/therapy"), {"patient": "adult#001 ü"}
    assert api.post("/bolus", json={"time": stamp(0), "units": 3}, headers=at(0)).status_code == 404
    api.put("/therapy", json=therapy, headers=at(0))
    assert api.delete("/bolus/a").status_code == 404
    assert fetch(api, "/history")["boluses"] == []
