"""The client and the relay against a real socket, behind which a script answers."""

import json
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

from controller_core.errors import InvalidInput
from controller_core.therapy import Therapy
from device_adapters.client import ServiceClient, ServiceError, rfc_3339
from device_adapters.ports import Bolus
from device_adapters.relay import Outbox, PumpRelay
from device_adapters.virtual.pump import VirtualPump

NOW_S = 1_800_000_000.0
THERAPY = Therapy.from_json(
    {
        "timezone": "UTC",
        "basal_u_per_h": 1,
        "isf_mg_dl_per_u": 40,
        "carb_ratio_g_per_u": 10,
        "max_basal_u_per_h": 4,
    }
)
HANG_UP = "hang up"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        path = self.path.partition("?")[0]
        self.server.seen.append((path, body))
        self.server.query = self.path.partition("?")[2]
        answer = self.server.answer(path, body)
        if answer != HANG_UP:
            status, document = answer
            self.send_response_only(status)
            self.send_header("Date", formatdate(time.time() + self.server.ahead_s, usegmt=True))
            self.end_headers()
            self.wfile.write(document if isinstance(document, bytes) else json.dumps(document).encode())

    do_POST = do_GET


@pytest.fixture
def site():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.ahead_s, server.url = [], 0, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def client(site):
    with ServiceClient(site.url, "secret", "a&b #1", retry_pauses_s=(0, 0)) as client:
        yield client


def in_turn(*answers):
    left = list(answers)
    return lambda *_: left.pop(0)


def basal(rate=3.0, lasts_s=1800, now_s=NOW_S, **more):
    command = {
        "id": "7",
        "rate_u_per_h": rate,
        "expires_at": rfc_3339(now_s + lasts_s),
        "mode": "closed_loop",
    }
    return 200, command | {"reasons": []} | more


def relay_on(client):
    client.simulated_s = NOW_S
    pump = VirtualPump(THERAPY, client.now_s)
    return PumpRelay(client, pump), pump


def test_a_lost_answer_and_a_busy_service_get_the_same_record_again(site, client):
    site.answer = in_turn(HANG_UP, (503, {}), (200, {}))
    client.send([Bolus(NOW_S, 2.5, "b1")])
    assert site.seen == [("/bolus", [{"time": "2027-01-15T08:00:00+00:00", "units": 2.5, "id": "b1"}])] * 3
    assert httpx.QueryParams(site.query)["patient"] == "a&b #1"


def test_a_service_that_hangs_is_given_up_on(site, client):
    over = threading.Event()
    site.answer = lambda *_: over.wait(30) and HANG_UP
    with pytest.raises(ServiceError, match=r"no answer from .*timed out"):
        client.request("GET", "/basal", timeout=httpx.Timeout(0.05))
    over.set()


def test_a_refusal_is_not_repeated_and_its_text_cannot_steer_a_terminal(site, client):
    site.answer = in_turn((403, {"detail": "role: not\x1b[2J yours"}))
    with pytest.raises(ServiceError, match=r"GET /basal was refused \(403: role: not\[2J yours\)"):
        client.basal()
    assert len(site.seen) == 1


@pytest.mark.parametrize(
    "answer",
    [
        *(basal(rate) for rate in (-1, 1000, float("nan"), None)),
        basal(expires_at="2027-01-15T08:30:00"),
        (200, b"<html>Sign in to the guest network</html>"),
        (200, []),
        (302, {}),
    ],
)
def test_an_answer_that_is_no_sound_command_is_not_one(site, client, answer):
    site.answer = in_turn(answer)
    with pytest.raises(ServiceError):
        client.basal()


@pytest.mark.parametrize("ahead_s", [-3600, 0, 3600])
def test_expiry_goes_by_the_services_clock(site, client, ahead_s):
    site.ahead_s, site.answer = ahead_s, in_turn(basal(lasts_s=600, now_s=time.time() + ahead_s))
    assert client.basal().expires_s - client.now_s() == pytest.approx(600, abs=5)


@pytest.mark.parametrize(
    "url",
    [
        "",
        "localhost:8000",
        "ftp://localhost",
        "http://",
        "http://a:b@localhost",
        "http://localhost:99999",
        "http://[::1",
    ],
)
def test_a_bad_address_is_named(url):
    with pytest.raises(InvalidInput, match="--service"):
        ServiceClient(url, "secret")


def test_the_outbox_keeps_records_through_an_outage_and_drops_only_a_refused_one(site, client, caplog):
    outbox, stored = Outbox(client), []
    outbox.add(Bolus(NOW_S, units, f"b{units}") for units in (1, 2, 500, 3, 4))
    site.answer = lambda *_: HANG_UP
    with pytest.raises(ServiceError):
        outbox.flush()

    def store(_, records):
        units = [record["units"] for record in records]
        return (422, {"detail": "units: too many"}) if 500 in units else (200, stored.extend(units))

    site.answer = store
    outbox.flush()
    outbox.flush()
    assert stored == [1, 2, 3, 4]
    assert "units: too many" in caplog.text


def test_the_log_is_reported_before_the_command_is_fetched_and_what_ran_after(site, client):
    relay, pump = relay_on(client)
    pump.bolus(2)
    site.answer = lambda *_: basal(2.51)
    relay.step()
    relay.step()
    assert [path for path, _ in site.seen] == ["/bolus", "/basal", "/delivery", "/basal"]
    assert site.seen[2][1][0].items() >= {"rate_u_per_h": 2.5, "duration_min": 30, "command_id": "7"}.items()


@pytest.mark.parametrize(("asked", "ran"), [(3.0, 1.0), (0.5, 0.5)])
def test_while_a_bolus_cannot_be_reported_the_pump_may_cut_but_not_raise(site, client, asked, ran):
    relay, pump = relay_on(client)
    pump.bolus(8)
    site.answer = lambda path, _: basal(asked) if path == "/basal" else (503, {})
    with pytest.raises(ServiceError):
        relay.step()
    assert [delivery.rate_u_per_h for delivery in pump.read_log()] == [ran]


@pytest.mark.parametrize("answer", [basal(advisory=True), basal(lasts_s=0)])
def test_advice_and_expired_commands_never_reach_the_pump(site, client, answer):
    relay, pump = relay_on(client)
    pump.run = lambda command: pytest.fail(f"the pump was handed {command}")
    site.answer = in_turn(answer)
    assert relay.step().rate_u_per_h == 3


@pytest.mark.parametrize(
    ("asked", "lasts_s", "hour_u"), [(2.51, 720, 0.5 + 0.8), (9, 7200, 2 + 0.5), (0, 1800, 0.5)]
)
def test_the_virtual_pump_keeps_its_limits_and_returns_to_its_schedule(site, client, asked, lasts_s, hour_u):
    relay, pump = relay_on(client)
    site.answer = lambda *_: basal(asked, lasts_s)
    relay.step()
    client.simulated_s += 3600
    assert pump.basal_given_u() == pytest.approx(hour_u)
