import hashlib
from contextlib import closing
from sqlite3 import connect

import pytest

from service.access.guesses import MAX_GUESSES
from service.access.roles import Role
from tests.support.service import THERAPY, TOKEN, fetch, in_process, reading, stamp

READERS = "person viewer uploader admin"
WHO_MAY = {
    "POST /cgm-reading": "sensor person uploader admin",
    "POST /meal": "person uploader admin",
    "POST /bolus": "person pump uploader admin",
    "POST /delivery": "person pump uploader admin",
    "DELETE /meal/{id}": "person uploader admin",
    "DELETE /bolus/{id}": "person uploader admin",
    "POST /bolus/{id}/stop": "person pump uploader admin",
    "PUT /therapy": "person admin",
    "POST /override": "person admin",
    "DELETE /override": "person admin",
    "POST /learn": "person admin",
    "PUT /model": "admin",
    "DELETE /model": "person admin",
    "POST /meter-reading": "sensor person uploader admin",
    "POST /pump-status": "person pump uploader admin",
    "GET /pump": f"pump {READERS}",
    "DELETE /pump": "person admin",
    "DELETE /patient": "admin",
    "GET /tokens": "admin",
    "POST /tokens": "admin",
    "DELETE /tokens/{id}": "admin",
    "GET /site": "admin",
    "PUT /site": "admin",
    "DELETE /site": "admin",
    "POST /alerts/{code}/acknowledge": "person admin",
    "GET /notifications": "admin",
    "PUT /notifications": "admin",
    "POST /notifications/test": "admin",
    "GET /basal": f"pump {READERS}",
    "GET /therapy": f"pump {READERS}",
    "GET /session": f"sensor pump {READERS}",
    "DELETE /session": f"sensor pump {READERS}",
    "GET /metrics": "",  # no token of one patient
}
OPEN = {"GET /health", "POST /session"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def guarded_routes(api):
    """Every route but Nightscout's, which have their own test. One that is not listed above only reads."""
    paths = fetch(api, "/openapi.json")["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path] if "/api/" not in path}
    assert set(WHO_MAY) | OPEN <= routes
    assert all(route.startswith("GET ") for route in routes - set(WHO_MAY) - OPEN)
    return sorted(routes - OPEN, key=lambda route: (route == "DELETE /patient", route))  # it ends the token


@pytest.mark.parametrize("role", Role)
def test_every_route_with_every_role(api, role):
    tokens = api.app.state.service.tokens
    (_, own), (_, foreign) = tokens.create(role, api.params["patient"]), tokens.create(role, "someone else")
    for route in guarded_routes(api):
        status = api.request(*route.split(), headers=bearer(own)).status_code
        assert status in ((200, 204, 404, 422) if role in WHO_MAY.get(route, READERS) else (403,)), route
        assert api.request(*route.split(), headers=bearer(foreign)).status_code == 403, route


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer wrong", f"Basic {TOKEN}"])
def test_every_route_needs_a_token_before_its_body_is_read(api, header):
    for route in guarded_routes(api):
        response = api.request(*route.split(), content="{", headers={"Authorization": header})
        assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer"), route


def test_a_patients_token_needs_no_query_and_ends_when_revoked(api):
    tokens, patient = api.app.state.service.tokens, api.params["patient"]
    id_, token = tokens.create(Role.VIEWER, patient)
    api.params = {}
    assert api.get("/status", headers=bearer(token)).json()["id"] == patient
    tokens.revoke(id_)
    assert api.get("/status", headers=bearer(token)).status_code == 401


def test_the_database_holds_nothing_that_signs_in(api):
    service = api.app.state.service
    _, token = service.tokens.create(Role.PUMP, "a")
    forms = [token, *(hashlib.new(name, token.encode()).hexdigest() for name in ("sha1", "sha512"))]
    assert [service.tokens.by_api_secret(form).role for form in (*forms, forms[1].upper())] == [Role.PUMP] * 4
    assert service.tokens.by_token(forms[1]) is None
    cookie = api.post("/session", json={"token": token}).cookies["choki_session"]
    with closing(connect(service.store.url.database)) as connection:
        stored = [
            value
            for table in ("tokens", "sessions")
            for row in connection.execute(f"SELECT * FROM {table}")
            for value in row
        ]
    assert not any(secret in str(stored) for secret in (*forms, cookie, TOKEN))
    assert not any(
        service.tokens.by_api_secret(value) or service.tokens.by_session(value) for value in map(str, stored)
    )


def test_wrong_tokens_are_limited_and_never_lock_the_pump_out(tmp_path):
    with in_process(tmp_path) as api:
        api.put("/therapy", json=THERAPY)
        _, pump = api.app.state.service.tokens.create(Role.PUMP, "default")
        statuses = [
            api.get("/basal", headers=bearer(f"wrong{n}")).status_code for n in range(MAX_GUESSES + 1)
        ]
        assert statuses == [401] * MAX_GUESSES + [429]
        assert api.post("/session", json={"token": "another"}).status_code == 429
        assert [
            api.get("/basal", headers=bearer(token)).status_code for token in (pump, TOKEN, "wrong0")
        ] == [200, 200, 401]


def test_a_session_works_only_from_the_services_own_pages(tmp_path):
    with in_process(tmp_path) as api:
        api.put("/therapy", json=THERAPY)
        id_, token = api.app.state.service.tokens.create(Role.PERSON, "default")
        del api.headers["Authorization"]
        own, meal = {"Origin": "http://testserver"}, {"time": stamp(0), "carbs_g": 5}
        assert api.post("/session", json={"token": token}, headers={"Origin": "null"}).status_code == 403
        cookie = api.post("/session", json={"token": token}, headers=own).headers["Set-Cookie"]
        assert "HttpOnly" in cookie and "SameSite=strict" in cookie and token not in cookie
        assert fetch(api, "/session")["role"] == "person"
        for headers in ({}, {"Origin": "http://testserver:81"}, {"Origin": "http://["}):
            assert api.post("/meal", json=meal, headers=headers).status_code == 403
        assert api.post("/meal", json=meal, headers=own).status_code == 200

        kept = {"Cookie": cookie.split(";")[0]}
        assert api.delete("/session", headers=own).status_code == 204
        assert api.get("/basal", headers=kept).status_code == 401
        api.post("/session", json={"token": token})
        api.app.state.service.tokens.revoke(id_)
        assert api.post("/cgm-reading", json=reading(0), headers=own).status_code == 401


def test_the_first_start_makes_a_private_token_and_says_where(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("CHOKI_TOKEN", raising=False)
    path, tokens = tmp_path / "admin-token", set()
    for _ in range(2):
        with in_process(tmp_path, token=None) as api:
            tokens.add(token := path.read_text().strip())
            assert api.get("/session", headers=bearer(token)).json()["role"] == "admin"
    said = capsys.readouterr().err
    assert len(tokens) == 1 and str(path) in said and token not in said
    assert path.stat().st_mode & 0o777 == (tmp_path / "choki.db").stat().st_mode & 0o777 == 0o600
