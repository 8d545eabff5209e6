"""Every database format that was ever released must open whole."""

import gzip
import json
from pathlib import Path

import pytest

from service.store.database import SCHEMA_VERSION
from tests.service.fixtures.make import answers
from tests.support.service import close_the_loop, in_process, send

FIXTURES = Path(__file__).parent / "fixtures"
VERSIONS = sorted({SCHEMA_VERSION, *(path.name.split(".")[0] for path in FIXTURES.glob("*.db.gz"))})


def without_additions(found, expected):
    """A later release may add fields."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return {name: without_additions(found[name], expected[name]) for name in found if name in expected}
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return list(map(without_additions, found, expected))
    return found


@pytest.mark.parametrize("version", VERSIONS)
def test_it_opens_whole_and_the_loop_goes_on(tmp_path, version):
    (tmp_path / "choki.db").write_bytes(gzip.decompress((FIXTURES / f"{version}.db.gz").read_bytes()))
    expected = json.loads(gzip.decompress((FIXTURES / f"{version}.json.gz").read_bytes()))
    with in_process(tmp_path) as api:
        api.params = {"patient": "adaptive"}
        for route, body in expected["sent"]:  # still known as resends
            send(api, route, body, 5)
        for patient, then in expected["answers"].items():
            assert without_additions(answers(api, patient), then) == then
            assert close_the_loop(api, 20)["mode"] == "closed_loop"
        tokens = api.app.state.service.tokens
        assert tokens.by_token(expected["pump_token"]).patient == "paper"
        assert tokens.by_token(expected["revoked_token"]) is None
