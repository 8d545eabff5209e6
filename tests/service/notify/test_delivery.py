"""Alerts on the wall clock, across restarts, workers, backups and a failed database."""

import time

import pytest
from sqlalchemy import func, select, update

from service._notify import outage, watch
from service.store import tables
from service.store.backup import back_up
from service.store.store import Store
from service.times import format_time
from tests.support.receiver import eventually
from tests.support.service import THERAPY, Server, at, fetch, in_process, reading, send

ADVICE = THERAPY | {"advisory": True}
LOW, WORSE = "URGENT. Low glucose", "URGENT. Worse: Low glucose"


def set_up(api, receiver, **headers):
    assert api.put("/therapy", json=ADVICE, headers=headers).status_code == 200
    assert api.put("/notifications", json={"urls": [receiver.url]}).status_code == 200


def read_ago(api, seconds, glucose):
    body = {"time": format_time(time.time() - seconds), "glucose": glucose}
    assert api.post("/cgm-reading", json=body).status_code == 200


def all_sent(api):
    states = [one["state"] for alert in fetch(api, "/alerts/history") for one in alert["messages"]]
    return states and "waiting" not in states


def test_silence_is_noticed_without_a_request(tmp_path, receiver, monkeypatch):
    monkeypatch.setattr(watch, "LOOK_EVERY_S", 0.05)
    with in_process(tmp_path, clock="wall") as api:
        set_up(api, receiver)
        read_ago(api, 0, 120)
        assert fetch(api, "/alerts/history") == []
        clock = api.app.state.service.loop.clock
        monkeypatch.setattr(clock, "now_s", lambda *_: time.time() + 13 * 60)
        assert receiver.titles(1) == ["No glucose readings"]
        monkeypatch.setattr(clock, "now_s", lambda *_: time.time() + 61 * 60)
        assert receiver.titles(2) == ["No glucose readings", "Worse: No glucose readings"]


def test_after_a_restart_two_workers_send_each_message_once(tmp_path, receiver):
    receiver.status, patients = 503, [f"patient{number}" for number in range(6)]
    database = f"sqlite:///{tmp_path / 'choki.db'}"
    with in_process(tmp_path, clock="wall", database=database) as api:
        for patient in patients:
            api.params = {"patient": patient}
            set_up(api, receiver)
            read_ago(api, 0, 60)
        eventually(lambda: receiver.paths)
    with Store(database) as store, store.transaction() as connection:  # as a worker that was killed leaves it
        connection.execute(update(tables.receivers).values(lease_until_s=time.time() + 1))
    receiver.status = 200
    with Server(tmp_path, "--workers", "2", clock="wall", database=database) as server:
        api = server.client
        api.headers["Connection"] = "close"  # so that the requests spread over the workers
        receiver.titles(len(patients))
        for patient in patients:
            api.params = {"patient": patient}
            read_ago(api, 0, 50)
        receiver.titles(2 * len(patients))
    heard = [(one["message"].partition(",")[0], one["title"]) for one in receiver.messages]
    assert sorted(heard) == [(f"For {one}", title) for one in patients for title in (LOW, WORSE)]
    assert "Traceback" not in server.log()


def test_workers_that_share_a_database_double_nothing(tmp_path, database, receiver):
    with in_process(tmp_path, database=database) as one, in_process(tmp_path, database=database) as other:
        set_up(one, receiver, **at(0))
        receiver.answers.clear()
        send(one, "/cgm-reading", reading(0, 60), 0)
        eventually(lambda: receiver.paths)
        for api in (one, other):  # both see the alert and its waiting message
            api.app.state.notifier.watch.look_now("default")
            api.app.state.notifier._outbox.dispatch()
        send(other, "/cgm-reading", reading(5, 50), 5)
        receiver.answers.set()
        receiver.titles(2)
        eventually(lambda: all_sent(other))
    assert receiver.titles() == [LOW, WORSE]


def test_a_backup_keeps_the_addresses_the_snooze_and_what_is_waiting(tmp_path, database, receiver):
    receiver.status, source = 503, str(tmp_path / "source.db")
    with in_process(tmp_path, database=source) as api:
        set_up(api, receiver, **at(0))
        send(api, "/cgm-reading", reading(0, 60), 0)
        eventually(lambda: receiver.paths)
        send(api, "/alerts/low/acknowledge", {}, 0)
        urls = fetch(api, "/notifications")["urls"]
    back_up(source, database)
    receiver.status = 200
    with in_process(tmp_path, database=database) as api:
        assert fetch(api, "/notifications")["urls"] == urls and fetch(api, "/alerts")[0]["acknowledged"]
        eventually(lambda: all_sent(api))
    assert receiver.titles() == [LOW]


def test_erasing_a_patient_leaves_no_address_alert_or_message(tmp_path, database, receiver):
    def counts():
        with api.app.state.service.store.connect() as connection:
            own = (tables.receivers, tables.alerts, tables.alert_messages)
            return [connection.scalar(select(func.count()).select_from(table)) for table in own]

    receiver.answers.clear()
    with in_process(tmp_path, database=database) as api:
        set_up(api, receiver, **at(0))
        send(api, "/cgm-reading", reading(0, 60), 0)
        eventually(lambda: receiver.paths)
        assert 0 not in counts()
        assert api.delete("/patient").status_code == 204  # while a message is on its way
        receiver.answers.set()
        receiver.titles(1)
        api.put("/therapy", json=ADVICE, headers=at(0))
        assert fetch(api, "/alerts/history") == [] and counts() == [0, 0, 0]


def test_a_failed_database_is_told_without_it(tmp_path, receiver, monkeypatch):
    monkeypatch.setattr(outage, "OUTAGE_S", 0.1)
    with in_process(tmp_path, database=str(tmp_path / "here.db"), cache_dir=tmp_path) as api:
        set_up(api, receiver, **at(0))
        eventually(lambda: api.app.state.notifier._urls)
        (tmp_path / "here.db").rename(tmp_path / "away.db")
        assert receiver.titles(1) == ["URGENT. Records cannot be stored"]
        (tmp_path / "away.db").rename(tmp_path / "here.db")
        assert receiver.titles(2) == ["URGENT. Records cannot be stored", "Over: Records cannot be stored"]


@pytest.mark.parametrize(
    ("form", "name", "written"),
    [
        ("text", "Zoë {x} %s \\n", "Zoë {x} %s \\n"),
        ("html", "<b>Al</b>", "&lt;b&gt;Al&lt;/b&gt;"),
        ("markdown", "[Al](x)", r"\[Al\]\(x\)"),
        ("text", "@everyone <!here>", "@\u200beveryone <\u200b!here>"),
    ],
)
def test_a_name_stays_text(api, receiver, form, name, written):
    api.params = {"patient": name}
    api.put("/therapy", json=ADVICE, headers=at(0))
    api.put("/notifications", json={"urls": [f"{receiver.url}?format={form}"]})
    send(api, "/cgm-reading", reading(0, 60), 0)
    eventually(lambda: all_sent(api))
    (message,) = receiver.messages
    assert written in message["message"] and "Low" in message["title"]
