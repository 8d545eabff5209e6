import json
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import func, select, update

from choki.app import run
from controller_core.cases import case_from_json, case_to_json
from controller_core.decide import decide
from service._release import release
from service.access.roles import Role
from service.replay import replay
from service.store import tables
from service.store.store import Store
from tests.support.paper import small_model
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


def status(minute, state="running", serial="A", **more):
    return {"time": stamp(minute), "serial": serial, "state": state, **more}


def report(api, minute, now=None, **fields):
    return api.post("/pump-status", json=status(minute, **fields), headers=at(minute if now is None else now))


def alerts(api, minute):
    return codes(fetch(api, "/alerts", minute))


def test_the_first_serial_is_the_patients_until_it_is_forgotten(api, propose):
    propose(3.0)
    close_the_loop(api)
    assert fetch(api, "/pump") is None and report(api, 10, reservoir_u=80).json()["reservoir_u"] == 80
    refused = report(api, 11, serial="B")
    assert (refused.status_code, refused.json()["field"]) == (409, "serial")
    assert (alerts(api, 11), fetch(api, "/basal", 11)["rate_u_per_h"]) == (["unknown_pump"], 1)
    assert api.delete("/pump", headers=at(12)).status_code == 204
    assert [report(api, 12, serial=serial).status_code for serial in "BA"] == [200, 409]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"state": "paused"}, "state"),
        ({"serial": ""}, "serial"),
        ({"serial": "a\nb"}, "serial"),
        ({"reservoir_u": -1}, "reservoir_u"),
        ({"scheduled_u_per_h": 1000}, "scheduled_u_per_h"),
        ({"battery_percent": 101}, "battery_percent"),
        ({"time": stamp(6)}, "time"),
        ({"time": "1970-01-01T00:00:00Z"}, "time"),
    ],
)
def test_a_bad_status_is_named_and_nothing_of_its_array_is_stored(api, fields, field):
    refused = api.post("/pump-status", json=[status(0), status(0) | fields], headers=at(0))
    assert (refused.status_code, refused.json()["field"], fetch(api, "/pump")) == (422, f"[1].{field}", None)


def test_neither_a_late_status_nor_one_stamped_ahead_hides_a_stop(api):
    close_the_loop(api)
    report(api, 14, now=10)
    report(api, 11, state="stopped")
    report(api, 10.5, now=12)
    assert alerts(api, 15) == ["pump_stopped"]
    send(api, "/pump-status", [status(17), status(16, "blocked")], 17)
    assert alerts(api, 17) == []


def test_a_stop_that_is_only_a_status_counts_as_missed_insulin_and_stays_open(api, propose):
    propose(3.0)
    for minute in range(10, 70, 5):
        report(api, minute, reservoir_u=0)
        close_the_loop(api, minute)
    assert fetch(api, "/status", 65)["insulin_on_board_u"] == pytest.approx(-0.84, abs=0.02)
    assert alerts(api, 5000)[0] == "pump_empty"


def test_a_status_without_news_is_not_stored(api):
    for second in range(0, 900, 10):
        report(api, second / 60, reservoir_u=100.9 - second / 3600, battery_percent=8)
    with api.app.state.service.store.read(api.params["patient"]) as reader:
        assert len(reader.history(START_S, START_S + 900)[0].pump_reports) == 3
    assert "low_battery" in alerts(api, 15)


def test_finger_sticks_and_origins_are_kept_and_shown(api):
    send(api, "/meter-reading", {"time": stamp(0), "glucose": 5, "unit": "mmol/L"}, 0)
    send(api, "/cgm-reading", reading(0) | {"source": "left arm: ü", "noisy": True}, 0)
    history = fetch(api, "/history")
    assert [stick["glucose"] for stick in history["meter_readings"]] == [90.08]
    assert history["readings"][0].items() >= {"source": "left arm: ü", "noisy": True}.items()
    for route, body in (
        ("/meter-reading", reading(0, 5.2)),
        ("/cgm-reading", reading(0) | {"source": "a\0"}),
    ):
        assert api.post(route, json=body, headers=at(0)).status_code == 422


@pytest.mark.parametrize(
    ("collection", "document", "stored"),
    [
        ("entries", {"type": "mbg", "mbg": "52"}, [52]),
        ("entries", {"type": "mbg", "mbg": 3}, [54.048]),
        ("entries", {"type": "mbg", "mbg": 30, "units": "mmol"}, [30]),
        ("entries", {"type": "mbg", "mbg": "LO?"}, None),
        ("treatments", {"eventType": "BG Check", "glucose": 20, "units": "mmol/L"}, [360.32]),
        ("treatments", {"eventType": "BG Check", "glucose": 150, "units": "mmol/L"}, [150]),
        ("treatments", {"eventType": "BG Check", "glucose": 52, "glucoseType": "Sensor"}, []),
        (
            "treatments",
            {"eventType": "Meal Bolus", "insulin": 1, "glucose": 52, "glucoseType": "Finger"},
            [52],
        ),
        ("treatments", {"eventType": "BG Check", "glucose": -4}, None),
        ("treatments", {"eventType": "BG Check", "glucose": 52, "created_at": stamp(9)}, None),
    ],
)
def test_an_uploaded_finger_stick_counts_until_it_is_deleted_or_is_set_aside(
    api, collection, document, stored
):
    (answer,) = send(
        api, f"/api/v1/{collection}", {"dateString": stamp(0), "created_at": stamp(0), **document}, 0
    )
    assert [stick["glucose"] for stick in fetch(api, "/history")["meter_readings"]] == (stored or [])
    assert ("setAside" in answer) == (stored is None)
    api.delete(f"/api/v1/{collection}/{answer['_id']}")
    assert fetch(api, "/history")["meter_readings"] == []


def eventful(api):
    api.put("/therapy", json=THERAPY | {"controller": "adaptive"}, headers=at(0))
    for minute in range(0, 40, 5):
        send(
            api, "/cgm-reading", reading(minute, 180 + minute) | {"source": "a", "noisy": minute == 5}, minute
        )
        send(
            api, "/api/v1/entries", {"sgv": 180 + minute, "dateString": stamp(minute), "device": "b"}, minute
        )
        report(
            api,
            minute,
            state="stopped" if minute == 20 else "running",
            scheduled_u_per_h=0.8,
            log_complete=True,
        )
    send(api, "/meter-reading", reading(35, 120), 35)


def test_decisions_on_all_of_it_replay_and_can_be_saved_as_cases(tmp_path, database):
    with in_process(tmp_path, database=database, deadline_s=60) as api:
        eventful(api)
        service = api.app.state.service
        replayed = list(replay(service.store, "default", 0, 2 * START_S))
        assert len(replayed) > 8 and [one.differences for one in replayed if one.differences] == []
        case = service.loop.view("default").state.case(START_S + 35 * 60)
    saved = json.loads(json.dumps(case_to_json(case)))
    assert saved["format"] == 2 and decide(*case_from_json(saved)).command == replayed[-1].stored.command()


def test_replay_tells_another_release_from_a_difference(tmp_path, capsys):
    with in_process(tmp_path) as api:
        api.put("/therapy", json=THERAPY, headers=at(0))
        close_the_loop(api)
        assert {decision["release"] for decision in fetch(api, "/history")["decisions"]} == {release()}
    for made_by, exit_status, says in ((release(), 1, "2 differ"), (None, 0, "made by release 0.1.0")):
        with Store(str(tmp_path / "choki.db")) as store, store.transaction() as connection:
            connection.execute(update(tables.decisions).values(rate_u_per_h=2.5, release=made_by))
        assert run(["replay", "--database", str(tmp_path / "choki.db")]) == exit_status
        assert says in capsys.readouterr().out


def test_an_old_model_fades_and_a_reset_one_is_gone(api):
    from dataclasses import replace

    from controller_core.predictor.model import day_one_model
    from controller_core.predictor.parameters import values_of

    model = replace(day_one_model(), values=values_of(0.4), days=14.0)
    api.put("/therapy", json=THERAPY | {"controller": "adaptive"}, headers=at(0))
    api.put("/model", json=model.to_json(), headers=at(0))
    close_the_loop(api)
    assert fetch(api, "/model")["trust"] == 1
    faded = close_the_loop(api, late := 100 * 1440)
    assert fetch(api, "/model")["trust"] == 0
    assert api.delete("/model", headers=at(late)).status_code == 204
    assert fetch(api, "/model")["id"] is None and len(fetch(api, "/history")["readings"]) == 6
    reset = fetch(api, "/basal")
    assert reset["id"] != faded["id"] and reset["rate_u_per_h"] == faded["rate_u_per_h"]
    store = api.app.state.service.store
    assert not any(one.differences for one in replay(store, api.params["patient"], 0, 2 * START_S))


def test_erasing_leaves_nothing_of_the_patient_and_all_of_another(tmp_path, database):
    with in_process(tmp_path, database=database) as api, in_process(tmp_path, database=database) as worker:
        service, tokens = api.app.state.service, {}
        for patient in ("kept", "erased-person"):
            api.params = worker.params = {"patient": patient}
            api.put("/therapy", json=THERAPY, headers=at(0))
            api.put("/model", json=small_model().to_json())
            send(api, "/api/v1/treatments", {"insulin": 9, "created_at": stamp(0), "notes": patient}, 0)
            report(api, 0)
            tokens[patient] = service.tokens.create(Role.PERSON, patient)[1]
            service.tokens.open_session(service.tokens.by_token(tokens[patient]))
            assert fetch(worker, "/status")["insulin_on_board_u"] == 9
        assert api.delete("/patient").status_code == 204
        assert api.get("/status").status_code == api.delete("/patient").status_code == 404
        assert [bool(service.tokens.by_token(token)) for token in tokens.values()] == [True, False]
        with service.store.connect() as connection:
            for name in ("patients", "records", "models", "pump_reports", "tokens", "sessions"):
                assert connection.scalar(select(func.count()).select_from(tables.metadata.tables[name])) == 1
        assert not any(b"erased-person" in path.read_bytes() for path in tmp_path.glob("choki.db*"))

        # Someone new of that name, at the very revision that the other worker remembers.
        for target in (110, 111, 112, 113):
            api.put("/therapy", json=THERAPY | {"target_mg_dl": target}, headers=at(0))
        assert fetch(worker, "/status")["insulin_on_board_u"] == 0


def test_a_write_that_one_worker_refused_ends_the_raise_of_another(tmp_path, propose):
    propose(3.0)
    with in_process(tmp_path, database_wait_s=0.05) as one, in_process(tmp_path) as other:
        one.put("/therapy", json=THERAPY, headers=at(0))
        assert close_the_loop(other)["rate_u_per_h"] == 3
        with closing(sqlite3.connect(tmp_path / "choki.db")) as lock:
            lock.execute("BEGIN IMMEDIATE")
            assert (
                one.post("/bolus", json={"time": stamp(10), "units": 15}, headers=at(10)).status_code == 503
            )
        assert fetch(other, "/basal", 11)["rate_u_per_h"] == 1 and "storage" in alerts(other, 11)
        close_the_loop(other, 15)
        assert fetch(one, "/basal", 15)["rate_u_per_h"] == 3
