"""`choki serve --workers`, as real processes."""

from concurrent.futures import ThreadPoolExecutor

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
