"""A site that an admin names, followed by the service itself."""

import time
from contextlib import ExitStack

import pytest
from sqlalchemy import select, update

from device_adapters.nightscout.fields import iso
from service.nightscout._site import named, rounds
from service.store.tables import sites
from tests.support.commands import eventually
from tests.support.nightscout import profile
from tests.support.nightscout_site import SECRET, FakeSite
from tests.support.service import THERAPY, TOKEN, codes, fetch, in_process


@pytest.fixture
def fake():
    now_s = round(time.time())
    treatments = [{"insulin": 2, "carbs": 30}, {"eventType": "Temp Basal", "percent": -50, "duration": 30}]
    with FakeSite() as site:
        site.documents = {
            "profile": [profile() | {"loopSettings": {"maximumBasalRatePerHour": 3}}],
            "entries": [{"sgv": 140, "date": 1000 * (now_s - 300 * age)} for age in range(1, 151)],
            "treatments": [
                {"_id": f"{n:024x}", "eventType": "Meal Bolus", "created_at": iso(now_s - 3600), **one}
                for n, one in enumerate(treatments)
            ],
        }
        yield site


@pytest.fixture
def api(tmp_path):
    with in_process(tmp_path, clock="wall") as client:
        yield client


def name(api, fake, **body):
    return api.put("/site", json={"url": fake.url, "secret": SECRET} | body)


def settled(api):
    """The site as shown once no round is running or due."""

    def resting():
        with api.app.state.service.store.connect() as connection:
            until_s = connection.scalar(select(sites.c.lease_until_s))
        return 0 < (until_s or 0) - time.time() <= rounds.EVERY_S

    eventually(resting)
    return fetch(api, "/site")


def next_round(*workers):
    settled(workers[0])
    with workers[0].app.state.service.store.transaction() as connection:
        connection.execute(update(sites).values(lease_until_s=time.time()))
    for worker in workers:
        worker.app.state.site_rounds.wake()
    return settled(workers[0])


def confirm(api, found, **corrected):
    assert api.put("/therapy", json=found | {"controller": "constant"} | corrected).status_code == 200


def test_records_are_copied_at_once_and_settings_wait_for_the_person(api, fake):
    found = name(api, fake).json()["therapy"]
    assert (found["isf_mg_dl_per_u"], found["max_basal_u_per_h"], found["advisory"]) == (45, 3, True)
    shown = settled(api)
    assert (shown["state"], shown["counts"]) == ("following", {"entries": 150, "treatments": 2})
    assert not shown["has_therapy"] and api.get("/basal").status_code == 404

    confirm(api, found, isf_mg_dl_per_u=60)
    fake.documents["profile"] = [profile(5)]  # the same settings, uploaded again
    assert next_round(api)["differs"] == ["isf_mg_dl_per_u"]
    history = fetch(api, "/history")
    assert [one["rate_u_per_h"] for one in history["deliveries"]] == [0.5]
    assert [one["units"] for one in history["boluses"]] == [2]

    fake.documents["profile"] = [profile(10, basal=1.2)]
    del fake.documents["treatments"][0]
    assert next_round(api)["differs"] == [] and fetch(api, "/history")["boluses"] == []
    therapy = fetch(api, "/therapy")
    assert (therapy["basal_u_per_h"], therapy["max_basal_u_per_h"], therapy["advisory"]) == (1.2, 3, True)


def test_nothing_is_copied_for_a_therapy_that_drives_a_pump(api, fake):
    name(api, fake)
    settled(api)
    confirm(api, THERAPY, advisory=False)
    fake.documents["profile"] = [profile(5, basal=2)]
    fake.documents["entries"].append({"sgv": 300, "date": round(1000 * time.time())})
    shown = next_round(api)
    assert "drives a pump" in shown["last_error"] and shown["counts"]["entries"] == 150
    assert fetch(api, "/therapy")["basal_u_per_h"] == 1 and name(api, fake).status_code == 409


@pytest.mark.parametrize("form", ["{url}?token={secret}", "http://{secret}@{host}/api/v1/"])
def test_a_site_that_is_down_is_tried_again_and_its_secret_is_never_shown(api, fake, form, caplog):
    fake.faults = [503, "drop"]
    url = form.format(url=fake.url, secret=SECRET, host=fake.url.removeprefix("http://"))
    shown = [name(api, fake, url=url, secret=None).json(), settled(api), next_round(api)]
    assert [one["last_error"] for one in shown] == [
        f"{fake.url} answered 503",
        f"{fake.url} could not be reached (the answer broke off)",
        None,
    ]
    assert shown[-1]["counts"]["entries"] == 150 and shown[-1]["therapy"] and shown[-1]["has_secret"]
    assert "broke off" in caplog.text and SECRET not in str(shown) + caplog.text


def test_a_refused_address_or_secret_leaves_nothing_behind(api, fake):
    with FakeSite() as elsewhere:
        for body, faults, field in (
            ({"secret": "wrong"}, [], "secret"),
            ({"secret": "a\x00"}, [], "secret"),
            ({"url": f"{fake.url}?token=a"}, [], "secret"),
            ({"url": "my-site"}, [], "url"),
            ({"url": "http://xn--"}, [], "url"),
            ({}, [404], "url"),
            ({}, [302], "url"),
        ):
            fake.faults, fake.redirect = faults, elsewhere.url
            response = name(api, fake, **body)
            assert (response.status_code, response.json()["field"]) == (422, field), body
        assert not elsewhere.requests
    assert fetch(api, "/patients") == [] and api.get("/site").status_code == 404


def test_the_service_does_not_follow_itself(server):
    response = server.client.put("/site", json={"url": server.url, "secret": TOKEN})
    assert response.status_code == 422 and "is this service" in response.text


def test_removing_the_site_ends_the_copy_and_its_alert(api, fake, monkeypatch):
    confirm(api, name(api, fake).json()["therapy"])
    settled(api)
    monkeypatch.setattr("service.nightscout._copy.BEHIND_S", -3600.0)
    assert "copy_behind" in codes(fetch(api, "/status")["alerts"])
    with api.app.state.service.store.connect() as connection:
        lease = named.Lease(api.app.state.service.store, connection.execute(select(sites)).one())
    lease.take()
    assert api.delete("/site").status_code == 204
    with pytest.raises(named.LeaseLost):
        lease.keep()
    status = fetch(api, "/status")
    assert "copy_behind" not in codes(status["alerts"]) and status["glucose_mg_dl"] == 140


def test_workers_take_turns_and_go_on_after_a_restart(tmp_path, fake, database):
    def worker():
        return in_process(tmp_path, clock="wall", database=database)

    with worker() as first:
        name(first, fake)
        settled(first)
        fake.requests = 0
        next_round(first)
        alone, fake.requests = fake.requests, 0
    with ExitStack() as stack:
        workers = [stack.enter_context(worker()) for _ in range(3)]
        next_round(*workers)
        assert fake.requests == alone
        fake.documents["entries"].append({"sgv": 99, "date": round(1000 * time.time())})
        assert next_round(*workers)["counts"]["entries"] == 151
        with workers[0].app.state.service.store.connect() as connection:
            row = connection.execute(select(sites)).one()
        one, other = (named.Lease(each.app.state.service.store, row) for each in workers[:2])
        one.take()
        with pytest.raises(named.LeaseLost):
            other.take()
