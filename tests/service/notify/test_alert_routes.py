"""From a posted reading to a receiver on loopback."""

import logging

import pytest

from tests.support.receiver import Receiver, eventually
from tests.support.service import THERAPY, at, close_the_loop, fetch, in_process, reading, send, stamp

SECRET = "s3cretT0ken"
LOW, WORSE, STILL, OVER = (
    f"{start}Low glucose" for start in ("URGENT. ", "URGENT. Worse: ", "URGENT. Still: ", "Over: ")
)


def listen(api, *urls):
    response = api.put("/notifications", json={"urls": urls})
    assert response.status_code == 200, response.text
    return response.json()["urls"]


def read(api, minute, *values):
    for index, value in enumerate(values):
        send(api, "/cgm-reading", reading(minute + 5 * index, value), minute + 5 * index)


def settled(api, **query):
    """The history, once no message is waiting."""

    def history():
        found = fetch(api, "/alerts/history", **query)
        return all(one["state"] != "waiting" for alert in found for one in alert["messages"]) and [found]

    return eventually(history)[0]


def test_a_low_is_sent_as_it_opens_worsens_goes_unanswered_and_clears(tmp_path, database, receiver):
    with in_process(tmp_path, database=database) as api:
        api.put("/therapy", json=THERAPY | {"advisory": True}, headers=at(0))
        listen(api, receiver.url)
        read(api, 0, 66, 62, 52, 50, 53, 57, 72, 90, 110)
        (low,) = settled(api)
        assert receiver.titles() == [LOW, WORSE, STILL, OVER]
        assert [one["time"] for one in low["messages"]] == [stamp(0), stamp(10), stamp(25), stamp(35)]
        assert (low["opened_at"], low["sent_at"], low["closed_at"]) == (stamp(0), stamp(0), stamp(35))
        first = receiver.messages[0]["message"]
        assert "at 09:00" in first and "66 mg/dL (3.7 mmol/L)" in first and "Take fast carbohydrate" in first
        assert settled(api, **{"from": stamp(36)}) == settled(api, to=stamp(-1)) == []
        assert settled(api, **{"from": stamp(20), "to": stamp(21)}) == [low]


def test_acknowledging_silences_until_it_is_worse_or_the_time_is_over(api, receiver):
    listen(api, receiver.url)
    read(api, 0, 66)
    before = fetch(api, "/basal"), fetch(api, "/history")
    past = send(api, "/alerts/low/acknowledge", {"snooze_min": 60}, 0)
    assert (past["acknowledged_at"], past["snoozed_until"]) == (stamp(0), stamp(60))
    assert (fetch(api, "/basal"), fetch(api, "/history")) == before
    read(api, 5, 64, 61, 63, 60, 58)
    assert fetch(api, "/status")["alerts"][0]["acknowledged"]
    read(api, 30, 50)
    assert not fetch(api, "/alerts")[0]["acknowledged"]
    assert api.post("/alerts/low/acknowledge").json()["snoozed_until"] == stamp(60)
    read(api, 35, 52, 55, 51, 56, 52, 55)
    low = settled(api)[0]
    assert [one["time"] for one in low["messages"]] == [stamp(0), stamp(30), stamp(60)]
    assert [title for title in receiver.titles() if "Low" in title] == [LOW, WORSE, STILL]


@pytest.mark.parametrize(
    ("code", "body", "status"),
    [("lasting_high", {}, 404), ("nothing", {}, 404)]
    + [
        ("low", body, 422)
        for body in ({"snooze_min": 0}, {"snooze_min": 1441}, {"snooze_min": "5"}, {"a": 1})
    ],
)
def test_a_wrong_acknowledgement_silences_nothing(api, code, body, status):
    read(api, 0, 66)
    assert api.post(f"/alerts/{code}/acknowledge", json=body).status_code == status
    assert not fetch(api, "/alerts")[0]["acknowledged"]


def test_a_first_receiver_hears_of_what_is_open_and_not_of_what_is_over(api, receiver):
    read(api, 0, 66, 95, 110)
    read(api, 15, 60)
    listen(api, receiver.url)
    assert receiver.titles(1) == [LOW] and "60 mg/dL" in receiver.messages[0]["message"]


def test_a_receiver_that_hangs_holds_up_no_decision_and_no_other_receiver(api, receiver):
    with Receiver() as hanging:
        hanging.answers.clear()
        listen(api, hanging.url, receiver.url)
        read(api, 0, 66)
        eventually(lambda: hanging.paths)
        read(api, 5, 50)
        assert receiver.titles(2) == [LOW, WORSE] and hanging.messages == []
        hanging.answers.set()
        assert hanging.titles(2)[-1] == WORSE
        settled(api)


def test_a_receiver_that_was_down_hears_what_holds_now(api, receiver):
    receiver.status = 503
    listen(api, receiver.url)
    read(api, 0, 66)
    eventually(lambda: fetch(api, "/notifications")["receivers"][0]["problem"])
    read(api, 5, 61)
    tries = len(receiver.paths)
    eventually(lambda: len(receiver.paths) > tries + 1)
    receiver.status = 200
    settled(api)
    assert receiver.titles() == [LOW] and "61 mg/dL" in receiver.messages[0]["message"]
    assert fetch(api, "/notifications")["receivers"][0]["problem"] is None


@pytest.mark.parametrize(("mg_dl", "title", "told"), [(72, LOW, "has eased"), (95, OVER, "ended at 09:05")])
def test_a_low_that_passed_while_the_receiver_was_down_is_still_told(api, receiver, mg_dl, title, told):
    receiver.status = 503
    listen(api, receiver.url)
    read(api, 0, 66, mg_dl)
    eventually(lambda: len(receiver.paths) > 3)
    receiver.status = 200
    settled(api)
    assert receiver.titles() == [title] and told in receiver.messages[0]["message"]


def test_secrets_stay_out_of_answers_and_logs(api, receiver, caplog):
    caplog.set_level(logging.DEBUG)
    receiver.status = 401
    (shown,) = listen(api, f"{receiver.url.replace('//', f'//me:{SECRET}@')}/{SECRET}?+X-Key={SECRET}")
    read(api, 0, 66)
    eventually(lambda: "did not reach" in caplog.text)
    tried = api.post("/notifications/test")
    assert tried.json()["sent"] is False and receiver.paths[0] == f"/{SECRET}"
    said = [
        tried,
        *(api.get(route) for route in ("/notifications", "/alerts/history", "/status", "/metrics")),
    ]
    assert shown.startswith(receiver.url) and SECRET not in caplog.text + "".join(one.text for one in said)

    receiver.status = 200
    assert listen(api, shown) == [shown]  # the masked form stands for the stored address
    assert api.post("/notifications/test").json()["sent"] is True
    assert sorted(receiver.titles(2)) == ["Test message", LOW]
    settled(api)


@pytest.mark.parametrize(
    "urls",
    [
        [SECRET],
        [f"nothing://{SECRET}"],
        [f"tgram://{SECRET}"],
        [f"json://127.0.0.1:1/{SECRET}\njson://127.0.0.1:2"],
        [f"json://127.0.0.1:1/{SECRET * 200}"],
        [f"json://127.0.0.1:1/{SECRET}****"],
        [f"syslog://{SECRET}"],
        [f"json://127.0.0.1:1/{SECRET}"] * 11,
        [{SECRET: 1}],
        f"json://127.0.0.1:1/{SECRET}",
    ],
)
def test_a_bad_list_is_refused_whole_and_not_quoted(api, receiver, urls):
    before = listen(api, receiver.url)
    response = api.put("/notifications", json={"urls": urls})
    assert response.status_code == 422 and response.json()["field"].startswith("urls")
    assert SECRET not in response.text and fetch(api, "/notifications")["urls"] == before


def test_a_patient_without_receivers_or_therapy_is_told_so(api):
    close_the_loop(api)
    assert "PUT /notifications" in api.post("/notifications/test").json()["detail"]
    api.params = {"patient": "nobody"}
    routes = ("GET /notifications", "PUT /notifications", "POST /notifications/test", "GET /alerts/history")
    for route in routes:
        assert api.request(*route.split(), json={"urls": []}).status_code == 404
