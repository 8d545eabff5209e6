import time

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from service.store.record import RecordRow
from service.store.store import Store
from service.times import format_time, parse_time
from tests.support.service import (
    START_S,
    THERAPY,
    at,
    close_the_loop,
    codes,
    fetch,
    in_process,
    reading,
    send,
    stamp,
)


def brief(api, minute):
    command = fetch(api, "/basal", minute)
    return command["mode"], command["rate_u_per_h"]


def test_a_raise_ends_when_its_reading_goes_stale(api, propose):
    propose(3.0)
    command = close_the_loop(api)
    assert fetch(api, "/basal", 22) == command
    assert [brief(api, minute) for minute in (22, 22.01, 45, 9000)] == [
        ("closed_loop", 3),
        *[("fallback", 1)] * 3,
    ]
    assert fetch(api, "/basal", 23) == fetch(api, "/basal", 26)
    assert fetch(api, "/history")["decisions"][-1]["id"] == command["id"]
    assert fetch(api, "/status")["now"] == stamp(10)


def test_a_cut_runs_to_its_end(api, propose):
    propose(0.2)
    command = close_the_loop(api)
    assert fetch(api, "/basal", 39)["expires_at"] == command["expires_at"]
    assert [brief(api, minute) for minute in (39, 40)] == [("fallback", 0.2), ("fallback", 1)]


def test_a_suspension_outlasts_its_command_and_ends_by_itself(api):
    close_the_loop(api)
    assert send(api, "/override", {"kind": "suspend", "duration_min": 93}, 10)["expires_at"] == stamp(103)
    assert [brief(api, minute) for minute in (10, 41, 102.9, 103)] == [
        *[("suspended", 0)] * 3,
        ("fallback", 1),
    ]
    assert fetch(api, "/override", 103) is None


def test_an_override_can_be_ended_and_begun_again_at_one_instant(api):
    close_the_loop(api)
    for _ in range(2):
        send(api, "/override", {"kind": "suspend", "duration_min": 60}, 11)
        assert (brief(api, 11), fetch(api, "/override")["kind"]) == (("suspended", 0), "suspend")
        assert api.delete("/override").status_code == 204
        assert (brief(api, 11), fetch(api, "/override")) == (("closed_loop", 1), None)


def test_a_raise_ends_with_the_low_target_that_asked_for_it(api, propose):
    propose(3.0)
    close_the_loop(api)
    send(api, "/override", {"kind": "target", "duration_min": 2, "target_mg_dl": 85}, 10)
    assert [brief(api, minute) for minute in (11, 12)] == [("closed_loop", 3), ("fallback", 1)]


def test_an_import_ends_a_raise_and_counts_in_the_next_decision(api, propose):
    propose(3.0)
    close_the_loop(api)
    store, patient = api.app.state.service.store, api.params["patient"]
    store.import_records(patient, [RecordRow("bolus", START_S - 7 * 86400, 5.0)])
    assert brief(api, 11) == ("closed_loop", 3)
    store.import_records(patient, [RecordRow("bolus", START_S, 5.0)])
    assert brief(api, 11) == ("fallback", 1)
    assert send(api, "/cgm-reading", reading(15), 15)["mode"] == "closed_loop"
    assert fetch(api, "/history")["decisions"][-1]["insulin_on_board_u"] > 4.9


@pytest.mark.parametrize(("step_min", "doubt_min"), [(60, 60), (500_000, 360)])
def test_after_the_clock_steps_back_nothing_is_raised_for_a_while(api, propose, step_min, doubt_min):
    propose(3.0)
    close_the_loop(api, 10 + step_min)
    assert brief(api, 10) == ("fallback", 1)
    for minute in (10, 9 + doubt_min):
        command = close_the_loop(api, minute)
        assert (command["rate_u_per_h"], codes(command["reasons"])[0]) == (1, "clock_stepped")
        assert "clock_stepped" in codes(fetch(api, "/alerts", minute))
    assert close_the_loop(api, 14 + doubt_min)["rate_u_per_h"] == 3


def test_advice_says_so(api):
    api.put("/therapy", json={**THERAPY, "advisory": True})
    assert close_the_loop(api)["advisory"] and fetch(api, "/basal", 500)["advisory"]


EVENTS = st.lists(st.tuples(st.sampled_from([0, 0.5, 5, 13, 40]), st.sampled_from("rrrrlsed")), max_size=8)


@settings(max_examples=30, suppress_health_check=list(HealthCheck))
@given(
    events=EVENTS,
    rate=st.sampled_from([0.0, 0.5, 3.0]),
    waits=st.lists(st.floats(0, 70), min_size=4, max_size=4),
)
def test_the_command_is_never_expired_stale_or_against_a_suspension(api, propose, events, rate, waits):
    propose(rate)
    api.params = {"patient": f"{api.params['patient'][-30:]}-{len(api.app.state.service.loop.states)}"}
    schedule = [{"start": "00:00", "value": 1.0}, {"start": "09:40", "value": 0.4}]
    api.put("/therapy", json={**THERAPY, "basal_u_per_h": schedule}, headers=at(0))
    close_the_loop(api)
    minute = read_at = 10
    suspended_until = 0
    for gap, event in events:
        minute += gap
        if event in "rl":
            send(api, "/cgm-reading", reading(minute, 60 if event == "l" else None), read_at := minute)
        elif event == "d":
            api.delete("/override", headers=at(minute))
        else:
            send(
                api,
                "/override",
                {"kind": "suspend" if event == "s" else "exercise", "duration_min": 47},
                minute,
            )
        if event in "sed":
            suspended_until = minute + 47 if event == "s" else 0
    for now in (minute + round(wait, 2) for wait in waits):
        command = fetch(api, "/basal", now)
        assert (
            parse_time("", command["issued_at"])
            <= parse_time("", stamp(now))
            < parse_time("", command["expires_at"])
        )
        assert 0 < command["duration_min"] <= 30
        if now - read_at > 12.001 or command["mode"] == "fallback":
            assert command["rate_u_per_h"] <= (1.0 if now < 40 else 0.4)
        if now < suspended_until:
            assert (command["mode"], command["rate_u_per_h"]) == ("suspended", 0)


def test_a_raise_ends_when_a_record_cannot_be_stored(tmp_path, propose):
    propose(3.0)
    with in_process(tmp_path, database_wait_s=0.05) as api:
        api.put("/therapy", json=THERAPY, headers=at(0))
        close_the_loop(api)
        with Store(str(tmp_path / "choki.db")) as other, other.write("default"):
            assert (
                api.post("/bolus", json={"time": stamp(11), "units": 15}, headers=at(11)).status_code == 503
            )
        assert api.get("/health").status_code == 200
        assert brief(api, 12) == ("fallback", 1) and "storage" in codes(fetch(api, "/alerts", 12))
        assert close_the_loop(api, 15)["rate_u_per_h"] == 3 and fetch(api, "/alerts") == []


def test_after_the_wall_clock_leaps_ahead_nothing_is_raised(tmp_path, propose, monkeypatch):
    propose(3.0)
    with in_process(tmp_path, clock="wall") as api:
        api.put("/therapy", json=THERAPY)
        real_time, rates = time.time, []
        for leap_s in (0, 86400):
            monkeypatch.setattr(time, "time", lambda leap_s=leap_s: real_time() + leap_s)
            readings = [{"time": format_time(time.time() - 300 * n), "glucose": 150 + n} for n in range(3)]
            rates.append(api.post("/cgm-reading", json=readings).json()["rate_u_per_h"])
        assert rates == [3, 1] and "clock_stepped" in codes(fetch(api, "/alerts"))
