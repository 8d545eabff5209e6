import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.access.roles import Role
from service.times import format_time
from tests.support.service import THERAPY, at, close_the_loop, codes, fetch, in_process, reading, send, stamp


def test_therapy_versions_say_who_and_when(api):
    id_, token = api.app.state.service.tokens.create(Role.PERSON, api.params["patient"], "phone")
    changed = {
        **fetch(api, "/therapy"),
        "basal_u_per_h": [{"start": "00:00", "value": 0.5}, {"start": "10:00", "value": 2}],
    }
    for minute in (7, 8):
        api.put("/therapy", json=changed, headers={**at(minute), "Authorization": f"Bearer {token}"})
    versions = fetch(api, "/therapy/versions")
    assert [(item["changed_by"], item["changed_at"]) for item in versions] == [
        (f"phone ({id_})", stamp(7)),
        ("admin", stamp(0)),
    ]
    assert versions[0]["therapy"] == changed
    assert fetch(api, "/basal")["rate_u_per_h"] == 0.5
    assert fetch(api, "/basal", 60)["rate_u_per_h"] == 2  # 10:00 in Rome


def test_the_schedule_follows_daylight_saving(api):
    schedule = [{"start": "00:00", "value": 0.5}, {"start": "06:00", "value": 2}]
    api.put("/therapy", json={**THERAPY, "basal_u_per_h": schedule})
    times = ("2025-03-29T04:30:00Z", "2025-03-30T04:30:00Z")
    assert [api.get("/basal", headers={"Simulated-Time": now}).json()["rate_u_per_h"] for now in times] == [
        0.5,
        2,
    ]


def test_alerts_open_and_close(api):
    close_the_loop(api)
    assert fetch(api, "/alerts") == []
    assert {"stale_sensor", "fallback"} <= set(codes(fetch(api, "/alerts", 25)))
    send(api, "/cgm-reading", reading(15, 60), 15)
    assert codes(fetch(api, "/alerts"))[0] == "low"


@pytest.mark.parametrize("short_list", [0, 50])
def test_patients_who_need_attention_come_first(tmp_path, monkeypatch, short_list):
    monkeypatch.setattr("service.routes.patients.SHORT_LIST", short_list)
    with in_process(tmp_path) as api:
        for name, minute, glucose in (("a-fine", 10, 150), ("b-stale", 40, 150), ("c-low", 10, 55)):
            api.params = {"patient": name}
            api.put("/therapy", json=THERAPY, headers=at(0))
            send(
                api,
                "/cgm-reading",
                [reading(0, glucose + 4), reading(5, glucose), reading(10, glucose)],
                minute,
            )
        api.params = {}
        assert [item["id"] for item in fetch(api, "/patients")] == ["c-low", "b-stale", "a-fine"]
        _, token = api.app.state.service.tokens.create(Role.VIEWER, "a-fine")
        own = api.get("/patients", headers={"Authorization": f"Bearer {token}"}).json()
        assert [(item["id"], item["glucose_mg_dl"]) for item in own] == [("a-fine", 150)]
        api.post("/cgm-reading", params={"patient": "a-fine"}, json=reading(15, 50), headers=at(15))
        assert fetch(api, "/patients")[-1]["id"] == "b-stale"


def test_metrics_count_decisions_and_name_no_patient(api):
    def closed_loop_decisions():
        families = text_string_to_metric_families(api.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        return sum(
            s.value
            for s in samples
            if s.name == "choki_decisions_total" and s.labels["mode"] == "closed_loop"
        )

    before = closed_loop_decisions()
    close_the_loop(api)
    api.delete("/meal/private-id")
    assert closed_loop_decisions() == before + 1
    text = api.get("/metrics").text
    assert api.params["patient"] not in text and "private-id" not in text
    assert 'route="POST /cgm-reading"' in text


def test_the_wall_clock_decides_now_and_refuses_the_header(tmp_path):
    with in_process(tmp_path, clock="wall") as api:
        api.put("/therapy", json=THERAPY)
        now_s = time.time()
        readings = [{"time": format_time(now_s - 300 * back), "glucose": 150 + back} for back in range(3)]
        command = api.post("/cgm-reading", json=readings).json()
        assert command["mode"] == "closed_loop"
        assert api.get("/basal").json() == command
        assert api.get("/basal", headers=at(0)).status_code == 400


def test_therapy_sent_before_any_simulated_time_holds_from_the_start(api):
    api.params = {"patient": "timeless"}
    api.put("/therapy", json=THERAPY)
    api.put("/therapy", json={**THERAPY, "basal_u_per_h": 2})
    send(api, "/delivery", {"time": stamp(-60), "rate_u_per_h": 2, "duration_min": 70}, 10)
    assert close_the_loop(api)["mode"] == "closed_loop"
    assert fetch(api, "/status")["insulin_on_board_u"] == pytest.approx(0)


def test_every_example_of_the_openapi_document_is_accepted(api):
    tried = []
    for path, operations in fetch(api, "/openapi.json")["paths"].items():
        for method, operation in operations.items():
            example = (
                operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("example")
            )
            if example and path != "/session":
                body = {**example, "controller": "constant"} if path == "/therapy" else example
                assert api.request(method, path, json=body).status_code == 200
                tried.append(path)
    records = ["/bolus", "/cgm-reading", "/delivery", "/meal", "/meter-reading"]
    assert sorted(tried) == [*records, "/override", "/pump-status", "/therapy"]
