"""The store on an old SQLite, behind PgBouncer, and started from someone else's folder."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text

from choki.app import run
from service.errors import Unavailable
from service.store.backup import back_up
from service.store.store import Store
from tests.support import postgres
from tests.support.service import THERAPY, at, close_the_loop, fetch, in_process, send, stamp

LIMITS = text(
    "SELECT current_setting('lock_timeout'), current_setting('idle_in_transaction_session_timeout')"
)


@pytest.fixture(params=["direct", "session", "transaction"])
def postgres_url(request, new_postgres_database):
    if request.param == "direct":
        yield new_postgres_database()
        return
    if postgres.pgbouncer_program() is None:
        pytest.skip("PgBouncer is not installed, so it is not tested")
    with postgres.pgbouncer(new_postgres_database(), request.param) as url:
        yield url


def test_the_service_migrates_decides_and_backs_up(tmp_path, postgres_url):
    with in_process(tmp_path, database=postgres_url, database_wait_s=60) as api:
        api.put("/therapy", json=THERAPY, headers=at(0))
        close_the_loop(api)
        # Often enough for the driver to prepare its statements, and on more connections than the pooler has.
        boluses = [{"time": stamp(10), "units": 0.1, "id": f"b{number}"} for number in range(24)]
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda bolus: send(api, "/bolus", bolus, 10), boluses))
        assert fetch(api, "/history")["decisions"][-1]["insulin_on_board_u"] == pytest.approx(2.4)
    back_up(postgres_url, str(tmp_path / "copy.db"))
    with Store(str(tmp_path / "copy.db")) as copy:
        assert len(copy.history("default")[0].boluses) == 24


def test_every_transaction_has_the_limits_and_no_other_client_does(postgres_url):
    import psycopg

    with Store(postgres_url, wait_s=0.2) as store:
        store.import_records("a", [])
        for _ in range(4):
            with store.connect() as connection:
                assert tuple(connection.execute(LIMITS).one()) == ("200ms", "2min")
        with store.write("a"), pytest.raises(Unavailable, match="lock timeout"), store.write("a"):
            pass
        with psycopg.connect(postgres_url) as other:
            assert other.execute(LIMITS.text).fetchone() == ("0", "0")


def test_a_limit_in_the_url_is_kept(new_postgres_database):
    url = new_postgres_database() + "&options=-c%20lock_timeout%3D7000"
    with Store(url) as store, store.connect() as connection:
        assert tuple(connection.execute(LIMITS).one()) == ("7s", "2min")


def test_an_old_sqlite_is_refused_at_the_start(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr("sqlite3.sqlite_version", "3.34.1")
    monkeypatch.setenv("CHOKI_DATA_DIR", str(tmp_path))
    assert run(["serve", "--port", "0"]) == 2
    assert "needs SQLite 3.35 or newer, and this Python has 3.34.1" in capsys.readouterr().err
    assert not (tmp_path / "choki.db").exists()


def test_packages_in_the_current_folder_are_not_taken_for_ours(tmp_path):
    (tmp_path / "migrations" / "versions").mkdir(parents=True)
    for name in ("migrations/__init__.py", "migrations/env.py", "service.py"):
        (tmp_path / name).write_text("raise SystemExit('another project')")
    create = [sys.executable, "-m", "choki", "token", "create", "--role", "viewer", "--database", "new.db"]
    result = subprocess.run(create, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    with Store(str(tmp_path / "new.db")) as store, store.connect() as connection:
        assert connection.scalar(text("SELECT count(*) FROM tokens")) == 1
