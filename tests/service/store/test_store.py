from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from controller_core.errors import InvalidInput
from service.errors import Unavailable
from service.store.database import SCHEMA_VERSION
from service.store.record import RecordRow
from service.store.store import Store
from service.store.tables import metadata
from tests.support.service import START_S


@pytest.fixture
def store(database):
    with Store(database, wait_s=0.2) as store:
        yield store


def bolus(second, units=2.0, id_=""):
    return RecordRow("bolus", START_S + second, units, id=id_)


def counted(store, revision=None):
    with store.read("a") as reader:
        history, _ = reader._replace(revision=revision or reader.revision).history(0, 2 * START_S)
    return [(time_s - START_S, units) for time_s, units in history.boluses.rows()]


def test_the_migrations_make_the_tables_that_the_code_expects(store):
    with store.connect() as connection:
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, metadata) == []
        assert context.get_current_revision() == SCHEMA_VERSION


def test_a_database_of_a_later_release_is_refused(store, database):
    with store.transaction() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = 'later'"))
    with pytest.raises(InvalidInput, match="later release"):
        Store(database)


def test_sqlite_commits_are_durable(tmp_path):
    with Store(str(tmp_path / "new folder" / "a?b%20.db")) as store, store.connect() as connection:
        assert [connection.scalar(text(f"PRAGMA {name}")) for name in ("journal_mode", "synchronous")] == [
            "wal",
            2,
        ]
    assert (tmp_path / "new folder" / "a?b%20.db").stat().st_size > 0


def test_an_import_is_all_or_nothing(store):
    with pytest.raises(InvalidInput, match="units"):
        store.import_records("a", [bolus(0), bolus(60, 4000)])
    assert store.patients() == []
    records = [bolus(300 * step) for step in range(1200)]
    assert [len(store.import_records("a", records).new) for _ in range(2)] == [1200, 0]


def test_edits_withdrawals_and_deletions_leave_earlier_revisions_readable(store):
    steps = [
        (lambda write: write.add([bolus(0, 1, "x")]), [(0, 1)]),
        (lambda write: write.add([bolus(0, 2, "x")], replace=True), [(0, 2)]),
        (lambda write: write.withdraw("bolus", ["x", "unknown"]), []),
        (lambda write: [write.add([bolus(0, units, "x")], replace=True) for units in (3, 1)], [(0, 1)]),
        (lambda write: write.remove("bolus", "x"), []),
        (lambda write: write.add([bolus(0, 5, "x")], replace=True), []),
    ]
    for step, _ in steps:
        with store.write("a", create=True) as write:
            step(write)
    assert [counted(store, revision) for revision in range(1, 7)] == [expected for _, expected in steps]


def test_one_bolus_from_three_sources_counts_once_but_two_like_ones_stay_two(store):
    store.import_records("a", [bolus(20, id_="own")], "api")
    store.import_records("a", [bolus(0)], "import")
    store.import_records("a", [bolus(21, id_="n1")], "nightscout")
    assert counted(store) == [(20, 2)]
    store.import_records("a", [bolus(30, id_="n2"), bolus(22, 2.5, "n3")], "nightscout")
    assert counted(store) == [(20, 2), (22, 2.5), (30, 2)]


@pytest.mark.parametrize(("act", "left"), [("remove", []), ("withdraw", [(5, 2)])])
def test_deleting_takes_the_copies_along_and_withdrawing_does_not(store, act, left):
    store.import_records("a", [bolus(0, id_="n")], "nightscout")
    store.import_records("a", [bolus(5, id_="own")], "api")
    with store.write("a") as write:
        getattr(write, act)("bolus", "n" if act == "remove" else ["n"])
    store.import_records("a", [bolus(5, id_="own")], "api")
    assert counted(store) == left


def test_a_held_lock_gives_a_clear_refusal_and_passes(store, database):
    store.import_records("a", [])
    with Store(database) as other, other.write("a"):
        with pytest.raises(Unavailable, match="try again"):
            store.import_records("a", [bolus(0)])
        assert store.fault and counted(store) == []
    store.probe()
    assert store.fault is None


def test_writers_on_separate_connections_get_one_order(database):
    def write_some(store):
        revisions = []
        for _ in range(15):
            with store.write("a", create=True) as write:
                revisions.append(write.revision)
        return revisions

    with (
        Store(database, wait_s=60) as one,
        Store(database, wait_s=60) as other,
        ThreadPoolExecutor(4) as pool,
    ):
        revisions = [revision for some in pool.map(write_some, [one, other] * 2) for revision in some]
    assert sorted(revisions) == list(range(1, 61))


def test_nothing_is_acknowledged_into_a_file_that_was_moved(tmp_path):
    path = tmp_path / "here" / "choki.db"
    with Store(str(path)) as store:
        path.parent.rename(tmp_path / "there")
        with pytest.raises(Unavailable, match="moved"):
            store.import_records("a", [bolus(0)])
        (tmp_path / "there").rename(path.parent)
        store.import_records("a", [bolus(1)])
        assert counted(store) == [(1, 2)]
