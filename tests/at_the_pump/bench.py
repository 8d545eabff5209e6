"""The whole path on a simulated clock: the service, the relay, the serial driver, a pty and the emulator."""

import math
import tempfile
from contextlib import ExitStack
from itertools import count, pairwise
from pathlib import Path

import numpy as np

from controller_core.therapy import Schedule
from device_adapters.client import ServiceClient, ServiceError
from device_adapters.ports import DeviceError
from device_adapters.relay import PumpRelay
from device_adapters.serial_pump import frames
from device_adapters.serial_pump.driver import SerialPump
from device_adapters.serial_pump.emulator import EmulatedPump, PumpSettings
from device_adapters.serial_pump.link import Link
from device_adapters.serial_pump.messages import Status
from device_adapters.serial_pump.terminal import PumpTerminal
from service.times import format_time
from tests.support.service import START_S, TOKEN, Server

THERAPY = {
    "timezone": "UTC",
    "basal_u_per_h": 1.0,
    "isf_mg_dl_per_u": 40,
    "carb_ratio_g_per_u": 10,
    "max_basal_u_per_h": 4.0,
    "controller": "constant",
}
# Here `constant` always asks for far too much, so the pump runs a raise whenever nothing forbids one.
_GREEDY = """
from choki.app import main
from controller_core import constant
from controller_core.decision import Proposal, SolveStatus
constant.propose_many = lambda cases: [Proposal(SolveStatus.SOLVED, 30.0) for _ in cases]
main()
"""
_numbers = count()


def greedy_service(folder):
    return Server(folder, launcher=("-c", _GREEDY), env={"CHOKI_DEADLINE_S": "60"})


class WatchedPump(EmulatedPump):
    """Keeps what it logs by the true time: (seconds, event, U or U/h, seconds that it lasts)."""

    def __init__(self, settings, bench):
        super().__init__(settings, lambda: round(1000 * (bench.true_s - START_S)))
        self.truth = bench.truth

    def _write(self, event, amount=0, duration_ms=0, command=None):
        self.truth.append((START_S + self._now_ms / 1000, event, amount / 1000, duration_ms / 1000))
        super()._write(event, amount, duration_ms, command)


class CuttableClient(ServiceClient):
    reachable = True

    def request(self, *arguments, **options):
        if not self.reachable:
            raise ServiceError("the network is down")
        return super().request(*arguments, **options)


class Bench(ExitStack):
    """One new patient. `now_s` is the service's time, which a test may set apart from `true_s`."""

    def __init__(self, server, pump_u_per_h=1.0, **therapy):
        super().__init__()
        self.server, self.patient, self.therapy = server, f"bench{next(_numbers)}", THERAPY | therapy
        self.true_s, self.service_ahead_s, self.adapter_ahead_s = START_S, 0.0, 0.0
        self.truth, self.garbled, self.failure = [], set(), None
        self._path = Path(self.enter_context(tempfile.TemporaryDirectory())) / "pump"
        self._cable, self._link = self.enter_context(ExitStack()), None
        self.client = self.enter_context(CuttableClient(server.url, TOKEN, self.patient, retry_pauses_s=()))
        self.send("PUT", "/therapy", self.therapy)
        self.swap_pump(pump_u_per_h)
        self.restart_adapter()

    @property
    def now_s(self):
        return self.true_s + self.service_ahead_s

    def stamp(self, ahead_min=0.0):
        return format_time(self.now_s + 60 * ahead_min)

    def request(self, method, path, body=None):
        where = {"params": {"patient": self.patient}, "headers": {"Simulated-Time": self.stamp()}}
        return self.server.client.request(method, path, json=body, **where)

    def send(self, method, path, body=None):
        response = self.request(method, path, body)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def read(self, glucose, ahead_min=0.0, **more):
        return self.send("POST", "/cgm-reading", {"time": self.stamp(ahead_min), "glucose": glucose, **more})

    def status(self):
        return self.send("GET", "/status")

    def alerts(self):
        return [alert["code"] for alert in self.send("GET", "/alerts")]

    def swap_pump(self, u_per_h=1.0, **settings):
        self.pump = WatchedPump(PumpSettings(Schedule.constant(u_per_h), **settings), self)
        self.pump_u_per_h, self.garbled = u_per_h, set()
        self.truth.append((self.true_s, "swapped", u_per_h, 0.0))
        self.unplug()
        self.plug_in()

    def plug_in(self):
        terminal = self._cable.enter_context(PumpTerminal(self.pump, from_pump=self._garble))
        self._path.symlink_to(terminal.port)

    def unplug(self):
        self._path.unlink(missing_ok=True)
        self._cable.close()

    @property
    def plugged_in(self):
        return self._path.is_symlink()

    def restart_adapter(self):
        if self._link:
            self._link.close()
        self._link = Link(str(self._path), timeout_s=5.0)
        self.callback(self._link.close)
        self.relay = PumpRelay(self.client, SerialPump(self._link, lambda: self.now_s + self.adapter_ahead_s))

    def round(self):
        """One round of the adapter. Gives the rate that the pump then runs."""
        self.client.simulated_s, self.failure = self.now_s, None
        try:
            self.relay.step()
        except (ServiceError, DeviceError) as error:
            self.failure = error
        return self.rate()

    def state(self):
        return self.pump.answer(Status())

    def rate(self):
        return self.state().rate_mu_per_h / 1000

    def live(self, *glucose, every_min=5, **more):
        """Time passes, the sensor reads each value that is not None, and a round gives each rate."""
        rates = []
        for value in glucose:
            self.true_s += 60 * every_min
            if value is not None:
                self.read(value, **more)
            rates.append(self.round())
        return rates

    def pumped_on_board_u(self):
        """Insulin on board by what the pumps did, against the therapy's schedule."""
        self.state()  # brings the pump up to date
        on_board_u = sum(u * left(self.true_s - at_s) for at_s, event, u, _ in self.truth if event == "bolus")
        changes = [entry for entry in self.truth if entry[1] != "bolus"]
        for (at_s, event, u_per_h, lasts_s), (next_s, *_) in pairwise([*changes, (self.true_s,)]):
            if event == "swapped":
                own_u_per_h = u_per_h
            ended_s = min(at_s + lasts_s, next_s)
            for start_s, end_s, rate in ((at_s, ended_s, u_per_h), (ended_s, next_s, own_u_per_h)):
                ages_s = self.true_s - start_s - (np.arange(50) + 0.5) / 50 * (end_s - start_s)
                extra_u = (rate - self.therapy["basal_u_per_h"]) * (end_s - start_s) / 3600
                on_board_u += extra_u * left(ages_s).mean()
        return float(on_board_u)

    def _garble(self, frame):
        if any(f" ENTRY index={index} ".encode() in frame for index in self.garbled):
            return [frames.encode(frame[1:-10].decode().replace("event=", "event=new_"))]
        return [frame]


def left(age_s):
    """The share of a dose of rapid insulin that has yet to act: its activity, summed from that age on."""
    minutes = np.linspace(0, 360, 721)
    activity = minutes * (1 - minutes / 360) * np.exp(-minutes / (75 * (1 - 75 / 360) / (1 - 150 / 360)))
    acted = np.cumsum(activity) - activity / 2
    return np.interp(np.divide(age_s, 60), minutes, 1 - acted / acted[-1])


def wander(step, level=200):
    """A healthy sensor around a level."""
    return round(level + 4 * math.sin(step))
