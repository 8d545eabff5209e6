import hashlib

import pytest

from service.access.roles import Role
from tests.support.nightscout import entry, profile, secret, treatment
from tests.support.service import at, stamp


@pytest.mark.parametrize(
    ("query", "values"),
    [
        ("entries", list(range(119, 109, -1))),
        ("entries/?count=2", [119, 118]),
        ("entries/current.json", [119]),
        (f"entries.json?find[date][$lte]={entry(505)['date']}", [101, 100]),
        ("entries.json?find[dateString][$gt]=2025-03-01T18:25:00.000+01:00", [119, 118, 117, 116, 115, 114]),
        ("entries.json?find[dateString][$lt]=2025-03", []),
        ("entries/sgv?find[sgv][$gte]=105&find[sgv][$lt]=107", [106, 105]),
        ("entries?find[sgv][$in][]=101&find[sgv][$in][]=103", [103, 101]),
        ("entries?find[$or][0][sgv]=100&find[$or][1][sgv][$gt]=118", [119, 100]),
        ("entries?find[device]=/LIBRE|none/i&count=2", [119, 117]),
        ("entries?find[$and][0][device][$ne]=libre&find[$and][1][sgv][$lte]=102", [102, 100]),
        ("entries?find[device][$exists]=false&count=1", [118]),
        ("entries?find[_id]=%00'--", []),
    ],
)
def test_count_and_find(app, query, values):
    devices = [{}, {"device": "libre"}]
    app("POST", "entries", [entry(500 + 5 * step, 100 + step, **devices[step % 2]) for step in range(20)])
    assert [one["sgv"] for one in app("GET", query)] == values


@pytest.mark.parametrize(
    "query", ["count=ten", "count=-1", "find[$where]=1", "find[a][$regex]=.", "find[date]=soon"]
)
def test_a_query_that_is_not_understood_is_refused(app, query):
    assert app.request("GET", f"entries?{query}").status_code == 422


def test_a_filter_without_a_time_covers_four_days_but_an_id_is_always_found(app):
    app(
        "POST",
        "treatments",
        [treatment(-9000, "Snack", carbs=9, uuid="5%_é"), treatment(0, "Snack", carbs=5)],
    )
    assert [one["carbs"] for one in app("GET", "treatments?find[carbs][$exists]=true")] == [5]
    assert [one["carbs"] for one in app("GET", "treatments", params={"find[uuid]": "5%_é"})] == [9]


def test_readings_from_our_route_are_entries_too_and_each_has_a_delta(app):
    app.api(
        "POST", "/cgm-reading", [{"time": stamp(590), "glucose": 100}, {"time": stamp(600), "glucose": 111}]
    )
    app("POST", "entries", [entry(595, 104), entry(600.2, 111, delta=6.5)])
    assert [(one["sgv"], one["delta"]) for one in app("GET", "entries")] == [(111, 6.5), (104, 4), (100, 0)]


def test_every_way_to_give_the_secret_picks_the_same_patient(app, uploader):
    uploader()("POST", "entries", entry(600, 222))
    app("POST", "entries", entry(600, 111))
    sha1, sha512 = (hashlib.new(name, app.token.encode()).hexdigest() for name in ("sha1", "sha512"))
    ways = [
        ({"api-secret": one}, {}) for one in (sha1, sha1.upper(), sha512, app.token, f"token={app.token}")
    ]
    ways += [
        ({}, {"token": app.token}),
        ({}, {"secret": sha1}),
        ({"Authorization": f"Bearer {app.token}"}, {}),
    ]
    for headers, query in ways:
        response = app.anonymous.get("/api/v1/entries", headers=headers | at(600), params=query)
        assert [one["sgv"] for one in response.json()] == [111]


def test_a_wrong_secret_gets_401_but_from_verifyauth(app):
    for headers in ({}, secret("wrong")):
        for path in ("status.json", "experiments/test", "entries", "set-aside"):
            assert app.anonymous.get(f"/api/v1/{path}", headers=headers).status_code == 401
        assert app.anonymous.post("/api/v1/entries", headers=headers, json=entry(0)).status_code == 401
        verdict = app.anonymous.get("/api/v1/verifyauth", headers=headers).json()["message"]
        assert (verdict["message"], verdict["canWrite"]) == ("UNAUTHORIZED", False)
    assert app("GET", "verifyauth")["message"]["canWrite"]


def test_a_token_reaches_no_other_patient_and_a_misspelt_one_is_not_created(app, uploader):
    assert app.request("POST", f"entries?patient={uploader().patient}", entry(600)).status_code == 403
    assert app.admin.post("/api/v1/entries?patient=nobody", json=entry(0)).status_code == 404
    assert app.admin.get("/api/v1/entries?patient=nobody").status_code == 404


@pytest.mark.parametrize(
    ("method", "path", "body", "roles"),
    [
        ("POST", "entries", entry(600), "sensor person admin"),
        ("POST", "devicestatus", {}, "sensor person admin"),
        ("PUT", "treatments", treatment(600, "Bolus", insulin=1), "person admin"),
        ("DELETE", "treatments/abc", None, "person admin"),
        ("POST", "profile", profile(), "person admin"),
        ("GET", "entries?count=1", None, "sensor viewer person admin"),
        ("GET", "entries?count=2", None, "viewer person admin"),
        ("GET", "entries?count=1&find[sgv][$lt]=70", None, "viewer person admin"),
        ("GET", "treatments?count=1", None, "viewer person admin"),
        ("GET", "set-aside", None, "viewer person admin"),
    ],
)
def test_what_each_role_may_do(uploader, method, path, body, roles):
    statuses = {role.value: uploader(role).request(method, path, body).status_code for role in Role}
    assert statuses == {role.value: 200 if role in [*roles.split(), "uploader"] else 403 for role in Role}
