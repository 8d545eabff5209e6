import socket

import httpx
import pytest

from choki.app import run
from choki.virtual.local_service import local_service
from tests.support.commands import eventually, running
from tests.support.service import CACHE_DIR

LINK = r"(http://127\.0\.0\.1:(\d+))/#token=(\S+)"


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(port))) == 0


def test_the_demo_is_live_learns_stays_up_and_leaves_nothing_behind(tmp_path, monkeypatch):
    mine, scratch = tmp_path / "mine", tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    variables = {
        "database": f"sqlite:///{mine}.db",
        "data_dir": mine,
        "token": "mine",
        "cache_dir": CACHE_DIR,
    }
    with (
        socket.create_server(("127.0.0.1", 0)) as busy,
        running(tmp_path / "log", "demo", "--days", 1, "--port", busy.getsockname()[1], **variables) as demo,
    ):
        url, port, token = demo.says(LINK, timeout_s=400).groups()
        demo.says(f"is taken, so this is on {port}")
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as browser:
            browser.post("/session", json={"token": token}).raise_for_status()
            early = eventually(lambda: browser.get("/status").json()["reading_time"])
            demo.says("stays up until Ctrl-C", timeout_s=600)
            assert browser.get("/status").json()["reading_time"] > early
            assert browser.get("/model").json()["last_learning"]["reason"]["days"] > 0.5
        demo.says(r"(?s)Night 1: .*adaptive +!?\d+\.\d.*constant +!?\d+\.\d")
    assert demo.returncode == 0
    assert not listening(port)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["log", "scratch"]


def test_the_service_ends_when_its_pipe_to_a_killed_demo_closes(monkeypatch):
    monkeypatch.setenv("CHOKI_CACHE_DIR", str(CACHE_DIR))
    with local_service() as service:
        eventually(lambda: listening(service.port))
        service.process.stdin.close()
        service.process.wait(120)
        assert not listening(service.port)


@pytest.mark.parametrize("days", ["0", "-1", "1000", "1.5"])
def test_impossible_days_are_refused_before_anything_starts(capsys, days):
    assert run(["demo", "--days", days]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "--days" in line
