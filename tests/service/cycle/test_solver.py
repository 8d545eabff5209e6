import threading

import pytest

from service.cycle import solver
from service.replay import replay
from service.times import EARLIEST_S, LATEST_S
from tests.support.service import THERAPY, at, close_the_loop, codes, fetch, in_process, reading, send


def test_a_hung_solver_gives_a_fallback_and_an_alert_and_recovers(tmp_path, propose):
    release = threading.Event()
    with in_process(tmp_path, deadline_s=0.3) as api:
        api.put("/therapy", json=THERAPY, headers=at(0))
        cases = propose(lambda case: release.wait(60) and 3.0)
        command = close_the_loop(api)
        assert (command["mode"], command["rate_u_per_h"]) == ("fallback", 1)
        assert "deadline" in command["reasons"][0]["message"]
        assert "fallback" in codes(fetch(api, "/alerts"))
        assert send(api, "/cgm-reading", reading(15, 60), 15)["mode"] == "suspended"
        assert len(cases) == 1
        release.set()
        service = api.app.state.service
        for _, _, thread in service.loop.solver._hung:
            thread.join(30)
        assert close_the_loop(api, 200)["rate_u_per_h"] == 3
        replayed = list(replay(service.store, "default", EARLIEST_S, LATEST_S))
        assert [(item.differences, item.gate_only) for item in replayed[1:]] == [
            ({}, True),
            ({}, True),
            ({}, False),
        ]


def test_too_many_hung_solves_fail_the_health_check(tmp_path, propose, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("service.routes.operations.MAX_HUNG", 1)
    monkeypatch.setattr(solver, "MAX_HUNG", 1)
    propose(lambda case: release.wait(60))
    with in_process(tmp_path, deadline_s=0.05) as api:
        api.put("/therapy", json=THERAPY, headers=at(0))
        assert api.get("/health").status_code == 503
        release.set()


@pytest.mark.parametrize("rate", [float("nan"), float("inf"), lambda case: 1 / 0])
def test_a_broken_answer_gives_a_fallback(api, propose, rate):
    propose(rate)
    command = close_the_loop(api)
    assert (command["mode"], command["rate_u_per_h"]) == ("fallback", 1)
    assert fetch(api, "/history")["decisions"][-1]["id"] == command["id"]


def test_health_waits_for_compiling(tmp_path, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("controller_core.constant.warm_up", lambda: release.wait(60))
    with in_process(tmp_path, warm_up=("constant",)) as api:
        assert api.get("/health").status_code == 503
        release.set()
        api.put("/therapy", json=THERAPY)
        assert api.get("/health", headers={"Authorization": ""}).status_code == 200
