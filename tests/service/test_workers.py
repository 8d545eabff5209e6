"""`choki serve --workers`, as real processes."""

import re
import resource
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from tests.support.service import AUTH, THERAPY, TOKEN, Server, at, close_the_loop, fetch, send, stamp

BOLUSES = 40


def test_workers_keep_one_order_and_miss_no_acknowledged_bolus(tmp_path, database):
    with Server(tmp_path, "--workers", "2", database=database, env={"CHOKI_DATABASE_WAIT_S": "60"}) as server:
        server.client.put("/therapy", json=THERAPY, headers=at(10))
        close_the_loop(server.client)
        # No connection is kept, so that the requests spread over the workers.
        limits = httpx.Limits(max_keepalive_connections=0)
        with httpx.Client(
            base_url=server.url, headers=AUTH, limits=limits, timeout=120, trust_env=False
        ) as client:
            boluses = [{"time": stamp(10), "units": 0.1, "id": f"b{number}"} for number in range(BOLUSES)]
            with ThreadPoolExecutor(6) as pool:
                list(pool.map(lambda bolus: send(client, "/bolus", bolus, 10), boluses * 2))
            decisions = fetch(client, "/history")["decisions"][2:]
            on_board_u = [decision["insulin_on_board_u"] for decision in decisions]
            assert on_board_u == pytest.approx([0.1 * (number + 1) for number in range(BOLUSES)])
            assert {fetch(client, "/basal")["id"] for _ in range(8)} == {decisions[-1]["id"]}
            assert (
                f'choki_decisions_total{{mode="closed_loop",status="solved"}} {BOLUSES + 1}.0'
                in client.get("/metrics").text
            )
            client.get("/basal", params={"token": TOKEN})
    assert TOKEN not in server.log() and "Traceback" not in server.log()
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{server.url}/health", trust_env=False)


def test_several_workers_have_the_documented_metrics_from_the_start(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "deploy.md").read_text("utf-8")
    documented = set(re.findall(r"`((?:choki|process)_\w+)", manual))
    assert {"choki_decisions_total", "process_resident_memory_bytes"} <= documented
    with Server(tmp_path, "--workers", "2") as server:
        deadline = time.monotonic() + 180

        def scrape():
            text = server.client.get("/metrics").text
            return text, float(re.search(r"^process_max_fds (.*)", text, re.MULTILINE)[1])

        # Each worker has the same limit of open files, so their sum says how many were counted.
        while (found := scrape())[1] != 2 * resource.getrlimit(resource.RLIMIT_NOFILE)[0]:
            assert time.monotonic() < deadline, found
            time.sleep(0.2)
    assert documented <= set(re.findall(r"^# TYPE (\w+)", found[0], re.MULTILINE))
    assert 'choki_learning_runs_total{outcome="failed"} 0.0' in found[0]
