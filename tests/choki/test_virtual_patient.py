from datetime import datetime

import pytest

from choki.app import run
from choki.virtual.person import choose_world
from choki.virtual.real_time import arrive, wear
from device_adapters.client import ServiceClient, rfc_3339
from device_adapters.relay import PumpRelay
from device_adapters.virtual.pump import VirtualPump
from tests.support.service import THERAPY, TOKEN, Server
from trials.world import START_S


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("service")) as server:
        yield server


def on_constant(server, patient, world):
    """Enrols the person beforehand, with a controller that needs no compiling."""
    therapy = world.therapy.to_json() | {"controller": "constant"}
    server.client.put("/therapy", params={"patient": patient}, json=therapy).raise_for_status()


def stored(server, patient):
    span = {"from": rfc_3339(START_S), "to": rfc_3339(START_S + 3 * 86400)}
    return server.client.get("/history", params={"patient": patient} | span).json()


def times_s(rows):
    return [datetime.fromisoformat(row["time"]).timestamp() - START_S for row in rows]


def test_a_run_prints_outcomes_and_goes_on_from_the_day_after_earlier_records(server, capsys):
    on_constant(server, "adult-002", choose_world("adult#002", "paper", 1, 1))
    earlier = {"params": {"patient": "adult-002"}, "headers": {"Simulated-Time": rfc_3339(START_S + 600)}}
    server.client.post("/cgm-reading", json={"time": rfc_3339(START_S + 600), "glucose": 99}, **earlier)
    options = ["--service", server.url, "--token", TOKEN, "--days", "1", "--scenario", "paper"]
    assert run(["virtual-patient", "--patient", "Adult#002", *options]) == 0
    assert "constant" in capsys.readouterr().out
    history = stored(server, "adult-002")
    day = list(range(86400, 2 * 86400, 300))
    assert times_s(history["readings"]) == [600, *day]
    assert times_s(history["deliveries"]) == day
    assert times_s(history["boluses"]) == [time_s + 1200 for time_s in times_s(history["meals"])] != []


def test_another_patients_id_is_refused_and_left_untouched(server, capsys):
    server.client.put("/therapy", json=THERAPY).raise_for_status()
    assert run(["virtual-patient", "--service", server.url, "--token", TOKEN, "--id", "default"]) == 2
    assert "with other settings" in capsys.readouterr().err
    assert server.client.get("/therapy").json().items() >= THERAPY.items()
    assert stored(server, "default")["readings"] == []


def test_a_pump_is_not_run_from_a_simulated_clock(server, capsys):
    assert run(["pump", "--service", server.url, "--token", TOKEN, "--serial", "loop://"]) == 2
    assert "simulated clock" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("option", "value"),
    [("patient", "adults"), ("patient", "adult#011"), ("days", "0"), ("scenario", "feast")],
)
def test_a_mistake_is_named(server, capsys, option, value):
    assert run(["virtual-patient", "--service", server.url, "--token", TOKEN, f"--{option}", value]) == 2
    assert f"{option}: " in capsys.readouterr().err


def test_in_real_time_the_day_so_far_is_sent_once_and_a_sleeping_machine_gives_no_lump_of_insulin(server):
    world = choose_world("adult#001", "paper", 2, 100)
    on_constant(server, "live", world)
    with ServiceClient(server.url, TOKEN, "live") as client:
        client.simulated_s = START_S + 3600 + 7
        arrive(world, client, days=1)
        client.simulated_s += 600 + 20
        person = arrive(world, client, days=1)
        person.steps, naps_s = person.step + 30, [7200]
        lived = person.live
        basal_u = []
        person.live = lambda basal, bolus: (basal_u.append(basal), lived(basal, bolus))

        def sleep(seconds):
            client.simulated_s += naps_s.pop() if naps_s else 10 * seconds

        pump = VirtualPump(world.therapy, client.now_s)
        wear(person, client, pump, PumpRelay(client, pump).step, sleep)

    first, second = range(7, 3600, 300), range(3327, 4227 + 30 * 300, 300)
    assert times_s(stored(server, "live")["readings"]) == [*first, *second]
    assert basal_u == pytest.approx([world.therapy.scheduled_u_per_h(0) / 12] * 30, rel=0.03)
