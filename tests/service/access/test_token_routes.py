from urllib.parse import urlsplit

import pytest

from tests.support.nightscout import entry, secret
from tests.support.service import at, fetch


def holding(made):
    return {"Authorization": f"Bearer {made['token']}"}


def test_a_phone_uploads_for_a_new_patient_until_its_token_is_revoked(api):
    api.params = {"patient": "not set up"}
    response = api.post("/tokens", json={"role": "uploader", "name": "<b>Zoë's phone"})
    made = response.json()
    assert response.headers["Cache-Control"] == "no-store"
    assert made["upload_url"] == f"http://{made['token']}@testserver/api/v1/"
    phone = secret(urlsplit(made["upload_url"]).username) | at(0)
    api.params = {}
    assert api.post("/api/v1/entries", json=[entry(0, 99)], headers=phone).status_code == 200
    assert fetch(api, "/status", patient="not set up")["glucose_mg_dl"] == 99

    assert [api.delete(f"/tokens/{made['id']}").status_code for _ in range(2)] == [204, 404]
    assert api.post("/api/v1/entries", json=[entry(0)], headers=phone).status_code == 401
    listed = fetch(api, "/tokens", patient="not set up")
    (own,) = (one for one in listed if one["patient"])
    assert own["name"] == "<b>Zoë's phone" and own["revoked_at"] and made["token"] not in str(listed)


def test_the_address_is_the_one_that_the_browser_used(api):
    headers = {"Host": "loop.example:8443", "Origin": "https://loop.example:8443"}
    made = api.post("/tokens", json={"role": "pump"}, headers=headers).json()
    assert (made["url"], made["upload_url"], made["name"]) == ("https://loop.example:8443", None, "pump")


def test_an_admin_of_one_patient_reaches_no_further(api):
    own = api.post("/tokens", json={"role": "admin"}).json()
    api.params = {}
    other = api.post("/tokens", json={"role": "pump"}, params={"patient": "other"}).json()
    everyone = api.post("/tokens", json={"role": "viewer", "all_patients": True}).json()
    assert everyone["patient"] is None and everyone["id"] in str(fetch(api, "/tokens"))
    headers = holding(own)
    assert [one["id"] for one in api.get("/tokens", headers=headers).json()] == [own["id"]]
    assert (
        api.post("/tokens", json={"role": "admin", "all_patients": True}, headers=headers).status_code == 403
    )
    assert api.post("/tokens", json={"role": "admin"}, headers=headers).json()["patient"] == own["patient"]
    for token in (other, everyone):
        assert api.delete(f"/tokens/{token['id']}", headers=headers).status_code == 404
        assert api.get("/session", headers=holding(token)).status_code == 200


@pytest.mark.parametrize(
    ("body", "query", "field"),
    [
        ({}, {}, "role"),
        ({"role": "owner"}, {}, "role"),
        ({"role": "pump", "name": "a\nb"}, {}, "name"),
        ({"role": "pump", "name": "n" * 201}, {}, "name"),
        ({"role": "pump", "patient": "a"}, {}, "patient"),
        ({"role": "pump", "all_patients": True}, {}, "all_patients"),
        ({"role": "viewer", "all_patients": True}, {"patient": "a"}, "all_patients"),
    ],
)
def test_a_bad_request_makes_no_token(api, body, query, field):
    tokens = api.app.state.service.tokens
    api.params, before = query, tokens.listed()
    response = api.post("/tokens", json=body)
    assert (response.status_code, response.json()["field"], tokens.listed()) == (422, field, before)
