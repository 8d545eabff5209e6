"""`choki import` and `choki export`, on a real database."""

import json
import sqlite3
import time
from contextlib import closing

import pytest

from choki.app import run
from service.store import models
from service.store.record import RecordRow
from service.store.store import Store
from tests.support import nightscout, postgres
from tests.support.exports import (
    CARELINK,
    NOON,
    PLAIN,
    at,
    entry,
    profile,
    records,
    rows,
    save,
    table,
    treatment,
)
from tests.support.paper import small_model
from tests.support.samples import sample
from tests.support.service import THERAPY, TOKEN, close_the_loop, fetch, in_process, stamp
from tests.support.service import at as now

DAY = table(
    PLAIN, (0, {"glucose": 100, "carbs": 40, "bolus": 4}), (5, {"glucose": 104, "basal": 1, "duration": 30})
)


class Database:
    def __init__(self, folder, capsys, name="store.db"):
        self.folder, self.capsys, self.path = folder, capsys, str(folder / name)

    def run(self, *arguments, status=0):
        assert run([*map(str, arguments), "--database", self.path]) == status
        return self.capsys.readouterr()

    def load(self, *contents):
        return json.loads(self.run("import", *save(self.folder, *contents), "--json").out)

    def imports(self):
        return json.loads(self.run("import", "--list", "--json").out)["imports"]

    def undo(self, id):
        return json.loads(self.run("import", "--undo", id, "--json").out)

    def history(self, patient="default"):
        with Store(self.path) as store:
            return store.history(patient)[0]

    def post(self, *given):
        with Store(self.path) as store:
            store.import_records("default", given, source="api")

    def delete(self, kind):
        with Store(self.path) as store:
            with store.read("default") as reader:
                (record,) = reader.records(kind, NOON, NOON)
            with store.write("default") as write:
                write.remove(kind, record.id)

    def dump(self):
        with closing(sqlite3.connect(self.path)) as connection:
            return list(connection.iterdump())


@pytest.fixture
def database(tmp_path, capsys):
    return Database(tmp_path, capsys)


def test_a_real_site_imports_once_and_survives_export(database, tmp_path, capsys):
    first = database.run("import", sample("nightscout_iaps.zip")).out
    assert "Added 998 readings, 9 meals, 173 boluses, 342 deliveries, 11 overrides" in first
    assert "skipped 465" in first
    assert "Merged 335" in first
    before = database.dump()
    assert "Added no records" in database.run("import", sample("nightscout_iaps.zip")).out
    database.run("export", "--out", tmp_path / "ours.csv")
    assert "Added no records" in database.run("import", tmp_path / "ours.csv").out
    assert database.dump() == before

    other = Database(tmp_path, capsys, "other.db")
    other.run("import", tmp_path / "ours.csv", "--patient", "moved")
    assert records(other.history("moved")) == records(database.history())


def test_an_export_keeps_ids_twins_and_simulated_times(database, tmp_path, capsys):
    ahead_s = round(time.time()) + 86400.25
    twins = [RecordRow("bolus", NOON, 1.0, id=name) for name in ("=first", 'se,"cond')]
    database.post(*twins, RecordRow("meal", NOON, 0.0), RecordRow("reading", ahead_s, 99.0001))
    other = Database(tmp_path, capsys, "other.db")
    other.load(database.run("export").out)
    assert records(other.history()) == records(database.history())
    with Store(other.path) as store, store.read("default") as reader:
        assert reader.records("bolus", NOON, NOON) == twins


def test_one_bad_file_stores_nothing(database):
    database.load([entry(-60, 90)])
    before = database.dump()
    refusal = database.run("import", *save(database.folder, DAY, "[{"), status=2)
    assert (refusal.out, refusal.err.count("\n")) == ("", 1)
    assert database.dump() == before


def test_a_refusal_by_the_store_undoes_what_came_before(database):
    database.post(RecordRow("bolus", NOON, 1.0, id="b"))
    before = database.dump()
    edited = f"time,glucose_mg_dl,bolus_u,id,format\n{at(-5)},100,,,choki-1\n{at(0)},,2,'b,choki-1\n"
    assert "other content" in database.run("import", *save(database.folder, edited), status=2).err
    assert database.dump() == before


def test_local_times_need_a_zone(database):
    (path,) = save(database.folder, "time,glucose_mg_dl\n2024-03-14 13:00,100\n")
    assert "--timezone" in database.run("import", path, status=2).err
    database.run("import", path, "--timezone", "Europe/Rome")
    assert rows(database.history().readings) == [(0, 100)]


def test_the_same_records_in_another_export_are_not_added(database):
    database.load(DAY)
    again = [entry(0.5, 101), entry(10, 110), treatment(0.5, "Meal Bolus", carbs=40, insulin=4)]
    result = database.load([*again, treatment(5, "Temp Basal", absolute=1, duration=30)])
    assert result["added"] == {"readings": 1, "meals": 0, "boluses": 0, "deliveries": 0, "overrides": 0}
    assert sum(result["already_stored"].values()) == 4


def test_what_a_bridge_posted_counts_once_and_a_second_like_bolus_counts_too(database):
    database.post(RecordRow("bolus", NOON + 10, 1.0, id="b"), RecordRow("meal", NOON + 10, 63.0))
    for _ in range(2):
        database.load(table(PLAIN, (0, {"bolus": 1, "carbs": 63}), (0.5, {"bolus": 1})))
        assert (database.history().boluses.units.sum(), database.history().meals.carbs_g.sum()) == (2, 63)


def test_a_rate_that_ran_on_is_lengthened(database):
    for minutes, added in ((5, 1), (90, 1), (90, 0), (30, 0)):
        assert (
            database.load(table(PLAIN, (0, {"basal": 1, "duration": minutes})))["added"]["deliveries"]
            == added
        )
    assert rows(database.history().deliveries)[-1] == (0, 1, 90)


@pytest.mark.parametrize("order", [(0, 1, 0), (1, 0)])
def test_backfill_does_not_restore_what_a_file_deleted(database, order):
    live = [
        entry(0, 300),
        treatment(0, "Temp Basal", carbs=40, insulin=4, absolute=2, duration=30, _id="a" * 24),
    ]
    versions = live, [document | {"isValid": False} for document in live]
    results = [database.load(versions[version]) for version in order]
    assert not any(records(database.history()).values())
    assert sum(reason["count"] for reason in results[-1]["not_stored"]) == 4
    before = database.dump()
    database.load(versions[1])
    assert database.dump() == before


def test_a_meal_deleted_by_hand_stays_deleted_but_the_pumps_bolus_counts(database):
    database.post(RecordRow("meal", NOON, 40.0, id="m"), RecordRow("bolus", NOON, 4.0, id="b"))
    database.delete("meal")
    database.delete("bolus")
    database.load(DAY)
    assert (rows(database.history().meals), rows(database.history().boluses)) == ([], [(0, 4)])


def test_a_file_does_not_delete_a_bolus_that_another_source_saw(database):
    database.post(RecordRow("bolus", NOON, 4.0, id="b"))
    database.load([treatment(0, "Bolus", insulin=4, isValid=False)])
    assert rows(database.history().boluses) == [(0, 4)]


def test_the_future_is_not_stored(database):
    result = database.load([entry(0, 100), entry((time.time() - NOON) / 60 + 60, 200)])
    assert rows(database.history().readings) == [(0, 100)]
    assert result["not_stored"] == [{"reason": "readings in the future; is --timezone right?", "count": 1}]


def test_a_profile_never_replaces_a_therapy(database):
    database.load([profile(basal=0.8)])
    database.load([profile(60, basal=3)])
    with Store(database.path) as store:
        therapy = store.history("default")[1]
    assert (therapy.max_basal_u_per_h, therapy.advisory) == (0.8, True)


def test_export_refuses_plainly(database):
    database.run("export", status=2)
    database.load(DAY)
    assert "nobody" in database.run("export", "--patient", "nobody", status=2).err
    assert "database" in database.run("export", "--out", database.path, status=2).err
    assert len(database.history().readings) == 2


@pytest.fixture
def client(database):
    with in_process(database.folder, database=database.path) as client:
        client.put("/therapy", json=THERAPY, headers=now(0)).raise_for_status()
        yield client


def test_a_running_service_stops_trusting_its_command(database, client):
    assert close_the_loop(client)["mode"] == "closed_loop"
    database.load(f"time,bolus_u\n{stamp(9)},6\n")
    assert fetch(client, "/basal", 11)["mode"] == "fallback"


def test_an_old_export_does_not_restore_what_an_uploader_deleted(database, client):
    meal = nightscout.treatment(0, "Meal Bolus", carbs=40, insulin=4, _id="a" * 24)
    for version, boluses in ((meal, 1), (meal | {"isValid": False}, 0)):
        headers = now(5) | nightscout.secret(TOKEN)
        client.post("/api/v1/treatments", json=[version], headers=headers).raise_for_status()
        assert not any(database.load([meal])["added"].values())
        assert (len(database.history().meals), len(database.history().boluses)) == (boluses, boluses)


def test_the_pieces_of_what_is_stored_whole_are_not_added(database):
    database.post(RecordRow("meal", NOON, 60.0, 30.0), RecordRow("bolus", NOON, 3.0, 30.0))
    pieces = table(PLAIN, *((5 * n, {"carbs": 10, "bolus": 0.5}) for n in range(6)))
    assert not any(database.load(pieces)["added"].values())


def test_an_import_shows_its_days(database):
    out = database.run("import", *save(database.folder, DAY)).out
    assert ["2024-03-14", "0.5", "0.5", "4.0", "40"] in map(str.split, out.splitlines())
    assert "--undo 1" in out


def test_columns_and_a_person_are_chosen_on_the_command_line(database):
    (path,) = save(database.folder, f"who,time,x\na,{at(0)},100\nb,{at(0)},200\n")
    database.run("import", path, "--column", "glucose=x", "--column", "person=who", "--person", "b")
    assert rows(database.history().readings) == [(0, 200)]


def test_an_undone_import_is_gone_and_can_be_made_again(database):
    database.load([entry(-600, 90)])
    before, id = records(database.history()), database.load(DAY, [profile()])["import"]
    whole = records(database.history())
    assert sum(database.undo(id)["removed"].values()) == 5
    assert records(database.history()) == before
    assert database.load(DAY, [profile(basal=0.3)])["added"]["boluses"] == 1
    assert records(database.history()) == whole
    with Store(database.path) as store:
        assert store.history("default")[1].max_basal_u_per_h == 0.3
    listed = [(one["undone"], len(one["files"]), one["added"]["readings"]) for one in database.imports()]
    assert listed == [(False, 1, 1), (True, 2, 2), (False, 2, 2)]


@pytest.mark.parametrize("id", ["", "pen"])
@pytest.mark.parametrize("device_first", [True, False])
def test_a_copy_from_another_source_counts_after_an_undo(database, id, device_first):
    steps = [lambda: database.post(RecordRow("bolus", NOON, 4.0, id=id)), lambda: database.load(DAY)]
    for step in steps if device_first else steps[::-1]:
        step()
    assert rows(database.history().boluses) == [(0, 4)]
    database.undo(database.imports()[0]["id"])
    assert (rows(database.history().boluses), rows(database.history().meals)) == ([(0, 4)], [])
    assert len(database.imports()) == 1


def test_a_delivery_that_the_pump_also_sent_outlasts_an_undo(database):
    id = database.load(DAY)["import"]
    database.post(RecordRow("delivery", NOON + 300, 1.0, 30.0))
    database.undo(id)
    assert rows(database.history().deliveries) == [(5, 1, 30)]


def test_an_imported_copy_that_came_to_count_is_undone_with_its_import(database):
    database.post(RecordRow("bolus", NOON, 4.0, id="pen"))
    id = database.load(DAY)["import"]
    with Store(database.path) as store, store.write("default") as write:
        write.withdraw("bolus", ["pen"])
    assert [one["id"] for one in database.imports()] == [id]
    assert database.undo(id)["removed"]["boluses"] == 1
    assert not len(database.history().boluses)


def test_an_undo_restores_what_the_import_deleted(database):
    meal = treatment(0, "Meal Bolus", carbs=40, insulin=4, _id="a" * 24)
    first = database.load([meal])["import"]
    database.undo(database.load([meal | {"isValid": False}, entry(0, 99, isValid=False)])["import"])
    assert (rows(database.history().boluses), rows(database.history().readings)) == ([(0, 4)], [])
    assert database.load([entry(0, 99)])["added"]["readings"] == 1
    database.undo(first)
    assert not len(database.history().boluses)


def test_an_import_of_the_first_release_is_listed_and_undone(database):
    with Store(database.path) as store:
        store.import_records("default", [RecordRow("bolus", NOON, 4.0), RecordRow("reading", NOON, 99.0)])
    later = database.load(DAY)["import"]
    old = database.imports()[0]
    assert (old["time"], old["added"]["boluses"]) == (None, 1)
    assert f"Later imports ({later})" in database.undo(old["id"])["notices"][0]
    assert not len(database.history().boluses)
    assert database.load(DAY)["added"]["boluses"] == 1


def test_automatic_basal_that_the_first_release_stored_as_boluses_is_not_doubled(database):
    with Store(database.path) as store:
        store.import_records("default", [RecordRow("bolus", NOON + 300 * n, 0.1 + n / 100) for n in range(9)])
    doses = ((5 * n, {"Bolus V": 0.1 + n / 100, "Bolus S": "CLOSED_LOOP_AUTO_BASAL"}) for n in range(9))
    arguments = "import", *save(database.folder, table(CARELINK, *doses)), "--timezone", "UTC"
    assert "--undo 1 first" in database.run(*arguments, status=2).err
    database.undo(1)
    database.run(*arguments)
    assert (len(database.history().boluses), len(database.history().deliveries)) == (0, 9)


def test_only_models_that_could_have_learned_from_an_import_are_retired(database):
    packed = models.pack(small_model())

    def learn(time_s):
        with Store(database.path) as store, store.write("default", create=True) as write:
            write.set_model(packed, time_s)

    learn(NOON - 60)
    ancient, recent = database.load([entry(-1440 * 900, 99)])["import"], database.load(DAY)["import"]
    learn(NOON + 3600)
    assert [database.undo(id)["models_retired"] for id in (ancient, recent)] == [0, 1]
    with Store(database.path) as store, store.read("default") as reader:
        assert models.since_s(*reader, "paper") == NOON - 60


def test_an_undo_ends_the_command_of_a_running_service(database, client):
    id = database.load(f"time,carbs_g\n{stamp(-10)},60\n")["import"]
    assert close_the_loop(client)["mode"] == "closed_loop"
    database.undo(id)
    answer = fetch(client, "/basal", 11)
    assert answer["mode"] == "fallback"
    assert answer["rate_u_per_h"] <= THERAPY["basal_u_per_h"]


def test_a_mistaken_undo_changes_nothing(database):
    database.run("import", "--list", status=2)
    database.undo(database.load(DAY)["import"])
    before = database.dump()
    for arguments, words in (
        (["--undo", "1"], "undone already"),
        (["--undo", "last"], "no import 'last'"),
        (["--undo", "1", "--list"], "only one"),
        ([], "give files"),
        (["--list", "--patient", "nobody"], "nobody"),
    ):
        assert words in database.run("import", *arguments, status=2).err
    assert database.dump() == before


@pytest.mark.skipif(postgres.programs() is None, reason="PostgreSQL is not installed")
def test_postgresql(database):
    pytest.importorskip("psycopg")
    target = treatment(0, "Temporary Target", targetTop=140, targetBottom=140, duration=30)
    with postgres.postgres_server() as new_database:
        database.path = new_database()
        assert [sum(database.load(DAY, [target])["added"].values()) for _ in range(2)] == [6, 0]
        deleted = database.load([target | {"isValid": False}, entry(0, 100, isValid=False)])["deleted"]
        assert sum(deleted.values()) == 2
        assert database.run("export").out.count("choki-1") == 4
        for one in reversed(database.imports()):
            database.undo(one["id"])
        assert not any(records(database.history()).values())
