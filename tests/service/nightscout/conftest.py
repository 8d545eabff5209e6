import itertools

import pytest
from starlette.testclient import TestClient

from service.access.roles import Role
from tests.support.nightscout import secret
from tests.support.service import THERAPY, Server, at, in_process

_names = itertools.count()


class Uploader:
    """An app with one person's token, at minute 600 unless `minute` is changed."""

    def __init__(self, admin, role=Role.PERSON, therapy=True, patient=None):
        self.admin, self.patient, self.minute = admin, patient or f"person-{next(_names)}", 600
        self.token = admin.app.state.service.tokens.create(role, self.patient)[1]
        self.anonymous = TestClient(admin.app, follow_redirects=False)
        self.anonymous.portal = admin.portal  # or each request starts an event loop
        if therapy:
            self.api("PUT", "/therapy", THERAPY | {"advisory": True}, minute=0)

    def request(self, method, path, body=None, headers=None, **options):
        headers = secret(self.token) | at(self.minute) | (headers or {})
        return self.anonymous.request(method, f"/api/v1/{path}", json=body, headers=headers, **options)

    def __call__(self, method, path, body=None, **options):
        response = self.request(method, path, body, **options)
        assert response.status_code == 200, response.text
        return response.json()

    def api(self, method, path, body=None, minute=None):
        headers = at(self.minute if minute is None else minute)
        response = self.admin.request(
            method, path, json=body, params={"patient": self.patient}, headers=headers
        )
        assert response.is_success, response.text
        return response.json() if response.content else None

    def counted(self, part):
        field = {"readings": "glucose", "meals": "carbs_g", "boluses": "units", "deliveries": "rate_u_per_h"}[
            part
        ]
        return [record[field] for record in self.api("GET", "/history")[part]]

    def decision(self):
        return self.api("GET", "/history")["decisions"][-1]

    def problems(self):
        return [note["problem"] for note in self("GET", "set-aside")]


@pytest.fixture(scope="package")
def admin(tmp_path_factory):
    with in_process(tmp_path_factory.mktemp("nightscout")) as client:
        yield client


@pytest.fixture
def uploader(admin):
    return lambda *arguments, **options: Uploader(admin, *arguments, **options)


@pytest.fixture
def app(uploader):
    return uploader()


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """`choki serve` on the wall clock."""
    with Server(tmp_path_factory.mktemp("served"), clock="wall") as running:
        yield running
