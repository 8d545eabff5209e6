"""The dashboard's jobs. Most are called here directly, since a process takes a second to start."""

import io
import json
from contextlib import closing

import pytest

from choki._dashboard import _upload
from choki._dashboard._compare import compare_last_week
from controller_core.errors import InvalidInput
from service.access.roles import Role
from service.dashboard import _jobs, _uploads
from service.store.store import patient_row
from tests.support.dashboard import Person, export
from tests.support.receiver import eventually
from tests.support.service import THERAPY, in_process
from trials.relive._summary import difference

STORE = {"timezone": "UTC", "store": True}


@pytest.fixture
def api(tmp_path, monkeypatch):
    with in_process(tmp_path) as client:
        monkeypatch.setenv("CHOKI_DATABASE", client.app.state.service.settings.database_url())
        yield client


@pytest.fixture
def upload(api, tmp_path):
    def send(sent):
        try:
            return _upload.upload("default", None, str(tmp_path / "upload"), io.BytesIO(sent))
        finally:
            assert not (tmp_path / "upload").exists()

    return send


def body(*files, **order):
    listed = [{"name": f"../{number}.csv", "size": len(file)} for number, file in enumerate(files)]
    return b"".join([json.dumps({"files": listed, **order}).encode(), b"\n", *files])


def readings(api):
    return api.get("/history", params={"from": "2024-12-01T00:00:00Z"}).json()["readings"]


@pytest.mark.parametrize(
    ("file", "asks", "names", "answer"),
    [
        (b"time,sgv\n01/02/2024 10:00,100\n", "date_order", [], {"date_order": "day-first"}),
        (
            b"time,x's\n2024-02-01 10:00,100\n",
            "column.glucose",
            ["time", "x's"],
            {"columns": {"glucose": "x's"}},
        ),
        (
            b"id,time,sgv\nA,2024-02-01 10:00,100\nB,2024-02-01 10:00,200\nB,2024-02-01 10:05,200\n",
            "person",
            ["A", "B"],
            {"person": "A"},
        ),
    ],
)
def test_an_unclear_file_becomes_a_question_that_can_be_answered(upload, file, asks, names, answer):
    question = upload(body(file, timezone="UTC"))["question"]
    assert (question["asks"][0], question["names"]) == (asks, names)
    assert question["text"].startswith("../0.csv: ") and "--" not in question["text"]
    assert upload(body(file, timezone="UTC", **answer))["found"]["mean_mg_dl"] == 100


def test_nothing_is_stored_of_an_upload_with_one_fault(api, upload):
    assert upload(body(export(1), b"%PDF", **STORE))["question"]["text"].startswith("../1.csv: is a PDF")
    for sent, problem in (
        (body(export(1), **STORE)[:-1], "shorter than the files"),
        (body(export(1), **STORE) + b"1", "longer than the files"),
        (body(export(1), **STORE, therapy=THERAPY | {"basal_u_per_h": -1}), "basal_u_per_h"),
        (export(1), "JSON"),
    ):
        with pytest.raises(InvalidInput, match=problem):
            upload(sent)
    assert api.get("/patients").json() == []


def test_an_upload_counts_once_and_neither_starts_dosing_nor_changes_a_therapy(api, upload):
    assert upload(body(export(1), **STORE, therapy=THERAPY | {"advisory": False}))["stored"]["therapy_set"]
    again = upload(body(export(1), **STORE, therapy=THERAPY | {"basal_u_per_h": 2}))["stored"]
    assert (again["id"], len(readings(api))) == (None, 288)
    therapy = api.get("/therapy").json()
    assert (therapy["advisory"], therapy["basal_u_per_h"]) == (True, 1)


def test_beside_a_running_loop_an_upload_is_held_short_or_given_up_whole(api, upload, monkeypatch):
    other = Person(api, "other")
    other.set_up()
    other.read([0], lambda _: 120)
    Person(api, "default").set_up()
    monkeypatch.setattr(_upload, "MOST_RECORDS_BESIDE_A_LOOP", 100)
    from_s = upload(body(export(1), timezone="UTC"))["found"]["from_s"]
    with pytest.raises(InvalidInput, match="a loop has started"):
        upload(body(export(1), **STORE))
    monkeypatch.setattr(_upload, "LONGEST_WRITE_BESIDE_A_LOOP_S", -1)
    with pytest.raises(InvalidInput, match="nothing was changed"):
        upload(body(export(1), **STORE, from_s=from_s))
    assert readings(api) == []
    monkeypatch.setattr(_upload, "LONGEST_WRITE_BESIDE_A_LOOP_S", 600)
    added = upload(body(export(1), **STORE, from_s=from_s))["stored"]["added"]
    assert 0 < len(readings(api)) <= added.total() <= 100


def test_the_route_refuses_a_viewer_too_large_a_body_and_a_second_upload(api, monkeypatch):
    Person(api, "default").set_up()
    service = api.app.state.service
    viewer = {"Authorization": f"Bearer {service.tokens.create(Role.VIEWER, 'default')[1]}"}
    for method, path in (("POST", "imports"), ("DELETE", "imports/1"), ("POST", "compare")):
        assert api.request(method, f"/dashboard/{path}", headers=viewer).status_code == 403
    monkeypatch.setattr(_uploads, "MAX_UPLOAD_BYTES", 10)
    assert api.post("/dashboard/imports", content=iter([b"123456"] * 2)).status_code == 413
    with closing(_jobs.take_turn(service, "upload")):
        assert api.post("/dashboard/imports").status_code == 409


def test_a_comparison_says_what_it_lacks_and_is_erased_with_the_patient(api):
    Person(api, "default").set_up()
    assert api.post("/dashboard/compare").json()["state"] == "running"
    reason = eventually(lambda: api.get("/dashboard/compare").json().get("reason"))
    assert reason.startswith("No glucose readings are stored.")
    folder = _jobs.folder(api.app.state.service)
    assert len(list(folder.glob("*.json"))) == 1
    assert api.delete("/patient").status_code == 204
    assert list(folder.glob("*.json")) == []


def test_one_day_is_too_little_to_compare(api, upload, monkeypatch):
    monkeypatch.setattr("os.nice", lambda _: 0)
    upload(body(export(1), **STORE, therapy=THERAPY))
    with api.app.state.service.store.connect() as connection:
        revision = patient_row(connection, "default").revision
    with pytest.raises(InvalidInput, match="needs at least two days"):
        compare_last_week("default", revision, print)


@pytest.mark.parametrize(
    ("guessed", "verdict"),
    [([6, 9], "more"), ([1, 4], "less"), ([4.5, 5.5], "same"), ([4, 6], "unsure"), ([5, 9], "unsure")],
)
def test_a_difference_is_named_only_if_every_guess_shows_it(guessed, verdict):
    assert difference(5, guessed, 1)["verdict"] == verdict
