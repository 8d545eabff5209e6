import json

import pytest

from service.http.bodies import MAX_BODY_BYTES
from tests.support.service import THERAPY, at, close_the_loop, fetch, reading, send, stamp

NOW = stamp(10)
DELIVERY = {"time": NOW, "rate_u_per_h": 1, "duration_min": 30}
REFUSED = [
    *(
        ("/cgm-reading", {"time": NOW, "glucose": value}, "glucose")
        for value in (float("nan"), float("inf"), -5, 0, 6.2, 12, 5000, "120", True, None, 10**400)
    ),
    *(
        ("/cgm-reading", {"time": time, "glucose": 120}, "time")
        for time in (
            "2025-03-01T08:10:00",
            stamp(15.1),
            "2025-02-30T08:00:00Z",
            "1970-01-01T00:00:00Z",
            "0001-01-01T00:00:00+23:00",
            1740816000,
            "now",
        )
    ),
    ("/cgm-reading", {"time": NOW, "glucose": 120, "unit": "mmol/L"}, "glucose"),
    ("/cgm-reading", {"time": NOW, "glucose": 120, "unit": "mg"}, "unit"),
    ("/cgm-reading", {"time": NOW, "sgv": 120}, "sgv"),
    ("/cgm-reading", [reading(9), {"time": NOW, "glucose": -1}], "[1].glucose"),
    ("/cgm-reading", [reading(9), [reading(8)]], "[1]"),
    ("/cgm-reading", 120, "body"),
    ("/meal", {"time": NOW, "carbs_g": 5000}, "carbs_g"),
    ("/meal", {"time": stamp(731), "carbs_g": 50}, "time"),
    *(
        ("/meal", {"time": NOW, "carbs_g": 5, "id": id_}, "id")
        for id_ in ("", "a\x00", "\ud800", "x" * 201, "..", [], 1.5)
    ),
    ("/bolus", {"time": NOW, "units": -1}, "units"),
    ("/bolus", {"time": NOW, "units": 450}, "units"),
    ("/bolus", {"time": stamp(16), "units": 1}, "time"),
    ("/bolus", {"time": NOW}, "units"),
    ("/delivery", {**DELIVERY, "rate_u_per_h": 100}, "rate_u_per_h"),
    ("/delivery", {**DELIVERY, "duration_min": -1}, "duration_min"),
    ("/override", {"kind": "target", "duration_min": 30}, "target_mg_dl"),
    ("/override", {"kind": "target", "duration_min": 30, "target_mg_dl": 7}, "target_mg_dl"),
    ("/override", {"kind": "suspend", "duration_min": 0}, "duration_min"),
    ("/override", {"kind": "nap", "duration_min": 30}, "kind"),
    ("/therapy", {**THERAPY, "max_basal_u_per_h": 0.5}, "max_basal_u_per_h"),
    ("/therapy", {**THERAPY, "isf_mg_dl_per_u": 2.5}, "isf_mg_dl_per_u"),
    *(
        ("/therapy", {**THERAPY, "timezone": zone}, "timezone")
        for zone in ("Mars/Base", "Europe", "", "a\x00")
    ),
    ("/therapy", {**THERAPY, "basal_u_per_h": [{"start": "00:00", "value": "1"}]}, "basal_u_per_h[0].value"),
    ("/therapy", {**THERAPY, "basal_u_per_h": [{"start": "24:00", "value": 1}]}, "basal_u_per_h"),
    ("/therapy", {**THERAPY, "basal_u_per_h": float("nan")}, "basal_u_per_h"),
    ("/therapy", {**THERAPY, "advisory": "no"}, "advisory"),
    ("/therapy", {**THERAPY, "target_mg_dl": None}, "target_mg_dl"),
    ("/model", {"controller": "other"}, "controller"),
    *(("/bolus", body, "body") for body in (b"", b'{"time": ', b"\xff\xfe\xfd", b"[" * 100_000)),
    ("/bolus", b'{"time": "%s", "units": 1, "units": 10}' % NOW.encode(), "units"),
]


def refusal(response):
    assert response.headers["Content-Type"] == "application/problem+json"
    document = response.json()
    assert document["status"] == response.status_code
    assert document["detail"].startswith(f"{document['field']}: ")
    return response.status_code, document["field"]


@pytest.mark.parametrize(
    ("route", "body", "field"), REFUSED, ids=[f"{item[0]}-{item[2]}" for item in REFUSED]
)
def test_bad_input_names_its_field_and_changes_nothing(api, route, body, field):
    close_the_loop(api)
    before = [fetch(api, view) for view in ("/history", "/therapy/versions", "/status")]
    content = body if isinstance(body, bytes) else json.dumps(body)
    method = "PUT" if route in ("/therapy", "/model") else "POST"
    assert refusal(api.request(method, route, content=content, headers=at(10.05))) == (422, field)
    assert [fetch(api, view) for view in ("/history", "/therapy/versions", "/status")] == before


def test_large_but_possible_amounts_and_a_very_low_reading_are_kept(api):
    send(api, "/bolus", {"time": NOW, "units": 60}, 10)
    send(api, "/meal", {"time": NOW, "carbs_g": 300}, 10)
    assert send(api, "/cgm-reading", reading(10, 13), 10)["mode"] == "suspended"


def test_a_body_saved_with_a_byte_order_mark_reads_like_a_clean_one(api):
    for encoding in ("utf-8-sig", "utf-16"):
        assert api.post(
            "/meal", content=json.dumps({"time": stamp(0), "carbs_g": 5}).encode(encoding)
        ).is_success
    assert len(fetch(api, "/history")["meals"]) == 1


def test_too_much_is_refused(api):
    assert refusal(api.post("/cgm-reading", json=[reading(0)] * 20_001)) == (413, "body")
    assert refusal(api.post("/meal", content=b" " * (MAX_BODY_BYTES + 1))) == (413, "body")
    assert refusal(api.put("/therapy", content=(b" " * 50_000 for _ in range(2)))) == (413, "body")


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"patient": "nobody"}, (404, "patient")),
        ({"patient": ""}, (422, "patient")),
        ({"patient": ["a", "b"]}, (422, "patient")),
        ({"pateint": "a"}, (422, "pateint")),
        ({"from": "2025-03-01"}, (422, "from")),
        ({"from": stamp(5), "to": stamp(0)}, (422, "from")),
        ({"only": "snacks"}, (422, "only")),
    ],
)
def test_a_bad_query(api, query, expected):
    assert refusal(api.get("/history", params=api.params.merge(query))) == expected


def test_other_refusals_are_problem_documents_too(api):
    assert refusal(api.get("/basal", headers={"Simulated-Time": "2025-03-01T08:00:00"})) == (
        422,
        "Simulated-Time",
    )
    assert refusal(api.get("/nothing")) == (404, "path")
    assert refusal(api.post("/basal")) == (405, "method")
    assert refusal(api.get("/forecast", params=api.params.set("decision", "9" * 30))) == (404, "decision")
