from itertools import count

import pytest

from tests.support import postgres
from tests.support.service import THERAPY, at, in_process

_numbers = count()


@pytest.fixture(scope="session")
def new_postgres_database():
    pytest.importorskip("psycopg", reason="psycopg is not installed, so PostgreSQL is not tested")
    if postgres.programs() is None:
        pytest.skip("PostgreSQL is not installed, so it is not tested")
    with postgres.postgres_server() as new_database:
        yield new_database


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'choki.db'}"
    return request.getfixturevalue("new_postgres_database")()


@pytest.fixture(scope="session")
def shared_client(tmp_path_factory):
    with in_process(tmp_path_factory.mktemp("service")) as client:
        yield client


@pytest.fixture
def api(shared_client):
    """A client for a new patient, whose therapy was set at minute 0."""
    shared_client.params = {"patient": f"patient{next(_numbers)}"}
    shared_client.cookies.clear()
    assert shared_client.put("/therapy", json=THERAPY, headers=at(0)).status_code == 200
    return shared_client


@pytest.fixture
def propose(monkeypatch):
    """`propose(3.0)` makes the constant controller ask for that rate. The cases it saw are in the list."""
    from controller_core import constant
    from controller_core.decision import Proposal, SolveStatus

    def setting(rate):
        cases = []

        def propose_many(given):
            cases.extend(given)
            return [Proposal(SolveStatus.SOLVED, rate(case) if callable(rate) else rate) for case in given]

        monkeypatch.setattr(constant, "propose_many", propose_many)
        return cases

    return setting
