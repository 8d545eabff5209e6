import math
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import func, select, update

from controller_core.therapy import Therapy
from service.cycle.learning import NICENESS
from service.cycle.nightly import Nightly, next_night_s
from service.replay import replay
from service.store import tables
from service.times import EARLIEST_S, LATEST_S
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
)


def wave(minute):
    return reading(minute, round(150 + 40 * math.sin(minute * math.tau / 480) + 2 * math.sin(minute * 1.7)))


def test_a_learned_model_is_used_survives_a_restart_and_replays(tmp_path):
    with in_process(tmp_path) as api:
        for patient in ("unbroken", "restarted"):
            api.params = {"patient": patient}
            api.put("/therapy", json={**THERAPY, "controller": "adaptive"}, headers=at(0))
            assert send(api, "/learn", None, 0)["last_learning"]["accepted"] is False
            before = send(api, "/cgm-reading", [wave(minute) for minute in range(-5760, 1, 5)], 0)
            summary = send(api, "/learn", None, 0)
            assert summary["last_learning"]["accepted"] and summary["unit_effect_mg_dl"]
            assert (fetch(api, "/model"), fetch(api, "/basal")) == (summary, before)
        (learning_pid,) = api.app.state.service.learner._pool._processes
        assert os.getpriority(os.PRIO_PROCESS, learning_pid) >= NICENESS
        api.params = {"patient": "unbroken"}
        expected = send(api, "/cgm-reading", wave(5), 5), fetch(api, "/forecast")
    with in_process(tmp_path) as api:
        api.params = {"patient": "restarted"}
        assert (send(api, "/cgm-reading", wave(5), 5), fetch(api, "/forecast")) == expected
        decision, forecast = fetch(api, "/history", only="decisions")["decisions"][-1], expected[1]
        assert decision["model_id"] == summary["id"] and decision["regressor"]
        assert len(forecast["times"]) == len(forecast["basal_u_per_h"]) > 12
        assert forecast["low_mg_dl"][12] < forecast["mean_mg_dl"][12] < forecast["high_mg_dl"][12]
        assert fetch(api, "/forecast", 60)["times"] == []
        assert fetch(api, "/forecast", 60, decision=decision["id"]) == forecast
        replayed = replay(api.app.state.service.store, "restarted", EARLIEST_S, LATEST_S)
        assert [item.differences for item in replayed] == [{}] * 3


def test_the_paper_controller_needs_a_model_which_is_stored_once_and_can_be_mended(tmp_path):
    model = small_model().to_json()
    with in_process(tmp_path) as api:
        service = api.app.state.service
        for patient in ("one", "other"):
            api.params = {"patient": patient}
            api.put("/therapy", json={**THERAPY, "controller": "paper"}, headers=at(0))
            command = send(api, "/cgm-reading", [reading(minute) for minute in range(-60, 1, 5)], 0)
            assert command["mode"] == "fallback" and "model" in command["reasons"][0]["message"]
            assert api.put("/model", json={**model, "format": 99}).status_code == 422
            assert api.put("/model", json=model).json()["id"]
            assert fetch(api, "/basal")["mode"] == "closed_loop"
        assert len(fetch(api, "/history")["decisions"][-1]["regressor"]) == 20
        with service.store.transaction() as connection:
            assert connection.scalar(select(func.count()).select_from(tables.models)) == 1
            connection.execute(update(tables.models).values(body=b"damaged"))
    with in_process(tmp_path) as api:
        api.params = {"patient": "one"}
        assert close_the_loop(api, 5)["mode"] == "fallback"
        assert "damaged_model" in codes(fetch(api, "/alerts"))
        api.put("/model", json=model)
        assert fetch(api, "/basal")["mode"] == "closed_loop"
        assert "damaged_model" not in codes(fetch(api, "/alerts"))


def test_two_workers_learn_once_a_night(tmp_path, database, monkeypatch):
    from controller_core import constant

    runs, learn = [], constant.learn
    monkeypatch.setattr(constant, "learn", lambda case: runs.append(case.therapy.timezone) or learn(case))
    zones, options = ["Asia/Tokyo", "Europe/Rome", "UTC"], {"database": database, "clock": "wall"}
    with in_process(tmp_path, **options) as one, in_process(tmp_path, **options) as other:
        for zone in zones:
            one.put("/therapy", params={"patient": zone}, json={**THERAPY, "timezone": zone})
        workers = [Nightly(api.app.state.service.loop, api.app.state.service.learner) for api in (one, other)]
        now_s = START_S
        with ThreadPoolExecutor(2) as pool:
            for half_hour in range(2 * 48 + 1):
                list(pool.map(Nightly.run_due, workers, [now_s + 1800 * half_hour] * 2))
        assert sorted(runs) == sorted(zones * 2)


@pytest.mark.parametrize("zone", ["Europe/Rome", "Pacific/Auckland"])
def test_night_is_the_patients_own(zone):
    therapy = Therapy.from_json({**THERAPY, "timezone": zone})
    nights_s = {next_night_s(patient, therapy, START_S) for patient in "abcdef"}
    assert len(nights_s) == 6
    assert all(0 <= night_s - START_S < 86400 for night_s in nights_s)
    assert all(2 <= therapy.second_of_day(night_s) / 3600 < 5 for night_s in nights_s)
