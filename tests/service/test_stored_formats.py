"""Every database format that was ever released must open whole."""

import gzip
import json
from importlib.resources import files
from pathlib import Path

import pytest
from alembic import command, config
from sqlalchemy import MetaData, create_engine, insert, select

from service.store.database import SCHEMA_VERSION, parse_url
from tests.service.fixtures.make import answers
from tests.support.service import START_S, close_the_loop, fetch, in_process, send, stamp

FIXTURES = Path(__file__).parent / "fixtures"
TREATMENTS = "/api/v1/treatments"
VERSIONS = sorted({SCHEMA_VERSION, *(path.name.split(".")[0] for path in FIXTURES.glob("*.db.gz"))})


def without_additions(found, expected):
    """A later release may add fields."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return {name: without_additions(found[name], expected[name]) for name in found if name in expected}
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return list(map(without_additions, found, expected))
    return found


def restored(version, folder, database):
    """The fixture's rows in tables of its own version, on either kind of database."""
    (folder / "fixture.db").write_bytes(gzip.decompress((FIXTURES / f"{version}.db.gz").read_bytes()))
    source, tables = create_engine(f"sqlite:///{folder / 'fixture.db'}"), MetaData()
    if database.startswith("sqlite"):
        return str(source.url)
    target = create_engine(parse_url(database))
    with source.connect() as old, target.begin() as new:
        setup = config.Config(attributes={"connection": new})
        setup.set_main_option("script_location", str(files("migrations")))
        command.upgrade(setup, version)
        tables.reflect(old)
        for table in tables.sorted_tables:
            rows = [dict(row) for row in old.execute(select(table)).mappings()]
            if rows and table.name != "alembic_version":
                new.execute(insert(table), rows)
    source.dispose()
    target.dispose()
    return database


@pytest.mark.parametrize("version", VERSIONS)
def test_it_opens_whole_and_the_loop_goes_on(tmp_path, database, version):
    expected = json.loads(gzip.decompress((FIXTURES / f"{version}.json.gz").read_bytes()))
    with in_process(tmp_path, database=restored(version, tmp_path, database)) as api:
        api.params = {"patient": "adaptive"}
        for route, body in expected["sent"]:  # still known as resends
            send(api, route, body, 5)
        for patient, then in expected["answers"].items():
            now, uploaded = answers(api, patient), {one["_id"] for one in then[TREATMENTS]}
            # Followers are also served the service's own records.
            now[TREATMENTS] = [one for one in now[TREATMENTS] if one["_id"] in uploaded]
            assert without_additions(now, then) == then
            assert close_the_loop(api, 20)["mode"] == "closed_loop"
        tokens = api.app.state.service.tokens
        assert tokens.by_token(expected["pump_token"]).patient == "paper"
        assert tokens.by_token(expected["revoked_token"]) is None


def test_a_suspension_that_an_override_ended_in_version_1_stays_ended(tmp_path, database):
    database = restored("0001", tmp_path, database)
    engine, tables = create_engine(parse_url(database)), MetaData()
    with engine.begin() as connection:
        tables.reflect(connection)
        common = {"patient": "paper", "kind": "override", "source": "api"}
        rows = [(-50, 90, "suspend"), (-40, 20, "suspend"), (-30, 45, "exercise")]
        for added, (minute, length, kind) in enumerate(rows, 1):
            record = {"time_s": START_S + 60 * minute, "duration_min": length, "detail": kind, "added": added}
            connection.execute(
                insert(tables.tables["records"]), common | record | {"id": f"revision-{added}"}
            )
    engine.dispose()
    with in_process(tmp_path, database=database) as api:
        found = fetch(api, "/history", patient="paper")["overrides"]
    ends = [(override["kind"], override["expires_at"]) for override in found]
    assert ends == [("suspend", stamp(-40)), ("suspend", stamp(-30)), ("exercise", stamp(15))]
