"""A quick version of each load that `python -m benchmarks.service.break_it` counts."""

import select
import socket

from tests.resilience.child import CALLED_OUT
from tests.resilience.concurrent_requests import race
from tests.resilience.generated_requests import LEFT_OUT, fuzz
from tests.resilience.kills import kill_under_load
from tests.resilience.rig import Rig


def test_kills_lose_and_double_nothing(tmp_path):
    with Rig(tmp_path, "constant") as rig:
        counts = kill_under_load(rig, kills=5, seed=100)
    assert counts["acknowledged"] >= 25
    assert [counts[name] for name in ("lost", "doubled", "half stored", "unsound")] == [0] * 4


def test_a_service_that_drops_commits_is_found_out(tmp_path):
    with Rig(tmp_path, "constant", forgetful=True) as rig:
        assert kill_under_load(rig, kills=1, seed=100)["lost"] > 0


def test_concurrent_requests_give_one_order_of_decisions_and_miss_no_bolus(tmp_path):
    with (
        Rig(tmp_path / "a", "constant") as one,
        Rig(tmp_path / "b", "constant", database=one.database) as other,
    ):
        counts = race([one, other], boluses_each=6)
    assert counts["decisions"] > counts["boluses"] == 48
    assert [counts[name] for name in ("missed a bolus", "out of order", "miscounted", "unsound")] == [0] * 4


def test_the_service_under_test_cannot_call_an_address_that_a_request_names(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener, Rig(tmp_path, "constant") as rig:
        assert CALLED_OUT not in rig.log()
        rig.client.put("/site", json={"url": f"http://127.0.0.1:{listener.getsockname()[1]}"})
        assert CALLED_OUT in rig.log()
        assert select.select([listener], [], [], 0)[0] == []


def test_generated_requests_never_get_a_server_error(tmp_path):
    with Rig(tmp_path, "constant", clock="simulated") as rig:
        counts, output = fuzz(rig, examples=3, seed=100, phases="fuzzing")
        metrics = rig.client.get("/metrics").text
    assert counts["5xx"] == counts["failed runs"] == counts["calls out"] == 0, output
    assert [path for path in ("/therapy", *LEFT_OUT) if f' {path}"' in metrics] == ["/therapy"]
    assert counts["routes"] > 50
    assert counts["2xx"] > 25
