"""`choki follow`, from a stand-in site into a running service."""

import time
from types import SimpleNamespace

import pytest

from choki.app import run
from device_adapters.nightscout import site as site_module
from device_adapters.nightscout.fields import iso
from device_adapters.nightscout.follow import Follower
from device_adapters.nightscout.site import Site, SiteUnavailable
from tests.support.commands import eventually, running
from tests.support.nightscout import profile
from tests.support.nightscout_site import SECRET, FakeSite
from tests.support.service import START_S, THERAPY, TOKEN


def treatment(number, time_s, kind="Meal Bolus", **fields):
    return {"_id": f"{number:024x}", "eventType": kind, "created_at": iso(time_s), **fields}


def entry(time_s, sgv=140):
    return {"_id": f"{time_s:024x}", "type": "sgv", "sgv": sgv, "date": 1000 * time_s}


@pytest.fixture
def fake():
    with FakeSite() as running:
        yield running


@pytest.fixture
def patient(server, request):
    name = request.node.name[:60]
    server.client.put("/therapy", json=THERAPY | {"advisory": True}, params={"patient": name})
    return name


def follow(fake, server, patient, *options):
    given = ["--secret", SECRET, "--service", server.url, "--token", TOKEN, "--patient", patient]
    return run(["follow", fake.url, "--once", *given, *options])


def amounts(server, patient, part, field):
    return [one[field] for one in server.client.get("/history", params={"patient": patient}).json()[part]]


def test_a_site_is_copied_by_pages_without_its_known_faults(fake, server, patient, monkeypatch, capsys):
    monkeypatch.setattr(site_module, "PAGE", 100)
    now_s = round(time.time())
    stick = {"_id": "f" * 24, "type": "mbg", "mbg": 300, "date": 1000 * now_s}
    fake.documents = {
        "profile": [profile(units="mmol", sens=3, target_low=6, target_high=6)],
        "entries": [entry(now_s, "Low"), stick, *(entry(now_s - 300 * age) for age in range(1, 400))],
        "treatments": [
            treatment(1, now_s - 9000, carbs=63, insulin=6),
            treatment(2, now_s - 9000, "Carb Correction", carbs=63),
            treatment(3, now_s - 8000, insulin=22, notes="Long-Acting"),
            treatment(4, now_s - 7000, carbs=80, isValid=False),
            treatment(5, now_s - 6000, "Temp Basal", percent=-100, duration=30),
            treatment(6, now_s - 3000, "Temp Basal", absolute=None, duration=30),
        ],
    }
    for _ in range(2):
        assert follow(fake, server, patient, "--days", "0.999") == 0
        assert amounts(server, patient, "readings", "glucose") == [140] * 287 + [39]
        assert amounts(server, patient, "meals", "carbs_g") == [63]
        assert amounts(server, patient, "boluses", "units") == [6]
        assert amounts(server, patient, "deliveries", "rate_u_per_h") == [0]
    assert "set aside 1 of treatments: insulin: a long-acting" in capsys.readouterr().out
    therapy = server.client.get("/therapy", params={"patient": patient}).json()
    assert therapy["isf_mg_dl_per_u"] == pytest.approx(54, abs=0.1)


def test_later_rounds_bring_edits_deletions_and_what_an_outage_missed(fake, server, patient):
    now_s = round(time.time())
    start_s, treatments = now_s - 20 * 3600, fake.documents["treatments"]
    treatments += [treatment(number, start_s - 600 * number, insulin=number) for number in (3, 2, 1)]
    server.client.post(
        "/api/v1/treatments", json=treatment(9, start_s, insulin=9), params={"patient": patient}
    )
    with (
        Site(fake.url, SECRET, sleep=lambda _: None) as site,
        Site(server.url, TOKEN, parameters={"patient": patient}) as service,
    ):
        follower = Follower(site, service, start_s - 3600)
        follower.copy(start_s)
        assert amounts(server, patient, "boluses", "units") == [3, 2, 1, 9]

        treatments[0] |= {"created_at": iso(start_s - 86400)}  # moved out of the span that is read
        treatments[1] |= {"insulin": 2.5}
        del treatments[2]
        assert follower.copy(start_s + 60).deleted == 1
        assert amounts(server, patient, "boluses", "units") == [3, 2.5, 9]

        fake.documents["entries"] = [entry(start_s + 300), entry(now_s)]
        fake.faults = [500] * 5
        with pytest.raises(SiteUnavailable):
            follower.copy(now_s - 60)
        follower.copy(now_s)
        assert amounts(server, patient, "readings", "glucose") == [140, 140]


def test_a_new_patient_becomes_advisory_with_the_sites_profile(fake, server, capsys):
    assert follow(fake, server, "newcomer") == 0
    assert "no advice yet" in capsys.readouterr().out
    fake.documents["profile"] = [profile(basal=0.8)]
    assert follow(fake, server, "newcomer") == 0
    therapy = server.client.get("/therapy", params={"patient": "newcomer"}).json()
    assert (therapy["advisory"], therapy["max_basal_u_per_h"]) == (True, 0.8)


def test_a_mistake_is_one_line_and_copies_nothing(fake, server, patient, capsys):
    fake.documents["entries"] = [entry(round(time.time()))]
    server.client.put("/therapy", json=THERAPY, params={"patient": "pumping"})
    for options, cause in (
        (["--patient", "pumping"], "drives a pump"),
        (["--secret", "wrong"], "--secret"),
        (["--token", "wrong"], "--token"),
        (["--service", fake.url, "--token", SECRET], "not a choki-loop service"),
        (["--days", "nan"], "--days"),
    ):
        assert follow(fake, server, patient, *options) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line
    assert (
        amounts(server, patient, "readings", "glucose")
        == amounts(server, "pumping", "readings", "glucose")
        == []
    )


def test_it_outlives_a_site_that_is_away_and_a_restart_of_the_service(fake, server, patient, tmp_path):
    now_s = round(time.time())
    fake.documents["treatments"] = [treatment(1, now_s - 60, insulin=1)]
    fake.faults = [404]
    options = ("--secret", SECRET, "--service", server.url, "--patient", patient, "--every", 1)
    with running(tmp_path / "log", "follow", fake.url, *options, token=TOKEN) as follower:
        follower.says("answered 404.*still trying")
        eventually(lambda: amounts(server, patient, "boluses", "units") == [1])
        kept, fake.documents["treatments"] = fake.documents["treatments"], []
        follower.says("lists nothing at all; still trying")
        assert amounts(server, patient, "boluses", "units") == [1]
        fake.faults = [302, 401, "html", "drop"]
        follower.says("answered 401.*still trying")
        server.kill()
        fake.documents["treatments"] = [*kept, treatment(2, now_s, insulin=2)]
        server.start()
        eventually(lambda: amounts(server, patient, "boluses", "units") == [1, 2])


def test_an_override_that_is_ended_days_after_its_start_is_ended_in_the_copy(fake, server, patient):
    now_s = round(time.time())
    switch = treatment(1, now_s - 5 * 86400, "Profile Switch", percentage=130, duration=10 * 1440)
    fake.documents["treatments"] = [switch]
    with Site(fake.url, SECRET) as site, Site(server.url, TOKEN, parameters={"patient": patient}) as service:
        follower, percents = Follower(site, service, now_s - 28 * 86400), []
        for later_s in (-1000, 0):
            follower.copy(now_s + later_s)
            percents.append(
                (server.client.get("/override", params={"patient": patient}).json() or {}).get(
                    "insulin_percent"
                )
            )
            switch["duration"] = 4 * 1440
    assert percents == [130, None]


def test_a_copy_that_is_behind_or_no_longer_made_is_an_alert(app):
    class Service:
        def call(self, method, path, body):
            return app(method, path, body)

    def behind():
        return [alert["message"] for alert in app.api("GET", "/alerts") if alert["code"] == "copy_behind"]

    follower = Follower(SimpleNamespace(name="site"), Service(), 0)
    for app.minute in (600, 611):
        follower.tell(START_S + 60 * app.minute, 60, "the site answered 404")
        assert behind() == []
    app.minute = 612
    assert behind() == [
        "The copy of the Nightscout site is 12 minutes behind: the site answered 404. Check both."
    ]
    follower.tell(START_S + 60 * app.minute, 60, None)
    assert behind() == []
    app.minute = 624
    assert "has stopped reporting" in behind()[0]


def test_two_patients_who_follow_each_other_count_each_bolus_once(server):
    def site_of(patient):
        query = {"patient": patient}
        server.client.put("/therapy", json=THERAPY | {"advisory": True}, params=query)
        token = server.client.post("/tokens", json={"role": "uploader"}, params=query).json()["token"]
        return Site(server.url, token)

    def after_two_rounds():
        for follower in 2 * followers:
            assert not follower.copy(time.time()).set_aside
        return [amounts(server, patient, "boluses", "units") for patient in ("one", "other")]

    now_s = time.time()
    with site_of("one") as one, site_of("other") as other:
        followers = [Follower(one, other, now_s - 86400), Follower(other, one, now_s - 86400)]
        for patient, age_s, units in (("one", 900, 3), ("other", 600, 1)):
            bolus = {"time": iso(now_s - age_s), "units": units, "id": "pen"}
            server.client.post("/bolus", json=bolus, params={"patient": patient}).raise_for_status()
        assert after_two_rounds() == [[3, 1], [3, 1]]
        server.client.delete("/bolus/pen", params={"patient": "other"}).raise_for_status()
        assert after_two_rounds() == [[3], [3]]
