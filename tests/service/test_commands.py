import socket
import sqlite3
import threading
from contextlib import closing

import pytest
from sqlalchemy import update

from choki.app import run
from service.store.tables import decisions
from tests.support.service import THERAPY, at, close_the_loop, fetch, in_process, send, stamp


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("CHOKI_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("CHOKI_TOKEN", "a-token-for-these-tests")
    monkeypatch.chdir(tmp_path)


def test_a_token_is_made_listed_and_revoked_beside_a_running_service(tmp_path, capsys):
    with in_process(tmp_path) as api:
        assert run(["token", "create", "--role", "pump", "--patient", "p1", "--name", "left arm"]) == 0
        secret = capsys.readouterr().out.strip()
        header = {"Authorization": f"Bearer {secret}"}
        assert api.get("/session", headers=header).json()["patient"] == "p1"
        run(["token", "list"])
        listing = capsys.readouterr().out
        assert "left arm" in listing and secret not in listing
        assert run(["token", "revoke", listing.splitlines()[1].split()[0]]) == 0
        assert api.get("/session", headers=header).status_code == 401


def test_replay_shows_a_decision_that_differs(tmp_path, capsys):
    with in_process(tmp_path) as api:
        api.put("/therapy", json=THERAPY, headers=at(0))
        changed = close_the_loop(api)["id"]
        assert run(["replay"]) == 0
        assert capsys.readouterr().out == "Replayed 2 decisions; 0 differ.\n"
        with api.app.state.service.store.transaction() as connection:
            connection.execute(
                update(decisions).where(decisions.c.added == int(changed)).values(rate_u_per_h=3)
            )
    assert run(["replay", "--patient", "default"]) == 1
    assert f"decision {changed} at {stamp(10)}: rate_u_per_h was 3.0, is 1.0" in capsys.readouterr().out
    assert run(["replay", "--to", stamp(5)]) == 0


def test_a_backup_taken_under_load_is_whole_and_restores(tmp_path, database, request):
    restored = request.getfixturevalue("new_postgres_database")() if "postgres" in database else "restored.db"
    stop = threading.Event()

    def keep_writing():
        for number in range(100_000):
            if stop.is_set():
                break
            send(api, "/bolus", {"time": stamp(10), "units": 0.01, "id": number}, 10)

    with in_process(tmp_path, database=database) as api:
        api.put("/therapy", json=THERAPY, headers=at(0))
        close_the_loop(api)
        writer = threading.Thread(target=keep_writing)
        writer.start()
        status = run(["backup", "copy.db", "--database", database])
        stop.set()
        writer.join()
        live = fetch(api, "/history")
    assert status == 0 and (tmp_path / "copy.db").stat().st_mode & 0o777 == 0o600
    assert [run(["backup", restored, "--database", "copy.db"]) for _ in range(2)] == [0, 2]
    with in_process(tmp_path, database=restored) as api:
        history = fetch(api, "/history")
        assert history["readings"] == live["readings"]
        assert len(history["decisions"]) == 2 + len(history["boluses"])
        assert close_the_loop(api, 15)["mode"] == "closed_loop"
    assert run(["replay", "--database", restored]) == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("serve --port 0 --database mysql://x/y", "not supported"),
        ("serve --port 0 --database sqlite://", "names no file"),
        ("serve --port 0 --database notes.txt", "not a database"),
        ("serve --port 0 --database other.db", "another program"),
        ("serve --port 0 --database notes.txt/x.db", "cannot create"),
        ("serve --port 0 --database postgresql://me:hidden@/x?host={folder}", "cannot be used"),
        ("serve --port {port}", "in use"),
        ("serve --clock sundial", "--clock"),
        ("replay --database missing.db", "does not exist"),
        ("replay --from yesterday", "--from"),
        ("backup copy.db --database missing.db", "does not exist"),
        ("backup copy.db --database notes.txt", "not a database"),
        ("backup notes.txt --database other.db", "exists"),
        ("backup nowhere/copy.db --database other.db", "cannot write"),
        ("token create --role pump --all-patients", "one patient"),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, capsys, arguments, said):
    (tmp_path / "notes.txt").write_text("Some notes.\n" * 100)
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE recipes (name)")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert run(arguments.format(port=taken.getsockname()[1], folder=tmp_path).split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line and "hidden" not in line
    assert not (tmp_path / "copy.db").exists() and not (tmp_path / "missing.db").exists()


def test_a_wrong_variable_gets_one_line(monkeypatch, capsys):
    monkeypatch.setenv("CHOKI_DEADLINE_S", "soon")
    assert run(["serve", "--port", "0"]) == 2
    assert capsys.readouterr().err.startswith("choki: CHOKI_DEADLINE_S: ")
