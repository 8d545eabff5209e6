"""All that a person, an app, a clock, a cable and a pump can do, and what must then hold at the pump.

The machine keeps its own plain account of what was done. It never asks the product what ought to be so.
"""

import math
import sys
from collections import Counter

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from tests.at_the_pump.bench import Bench, left, wander

MINUTE, HOUR = 60.0, 3600.0
PUMP_ALERTS = {"pump_stopped", "pump_blocked", "pump_empty", "under_delivery", "silent_pump"}
ON_BOARD_TOLERANCE_U = 0.05
# Most moves are followed by a round. The others pile up at one instant.
THEN_ROUND = st.sampled_from([True, True, False])


class Tally:
    """How often each rule applied and was broken. A strict tally raises at the first breach."""

    def __init__(self, strict):
        self.strict, self.applied, self.broken, self.examples = strict, Counter(), Counter(), {}
        self.rounds = self.raises = 0

    def check(self, name, holds, detail):
        self.applied[name] += 1
        assert holds or not self.strict, f"{name}: {detail}"
        if not holds:
            self.broken[name] += 1
            self.examples.setdefault(name, detail)


class Loop(RuleBasedStateMachine):
    def __init__(self, server, tally, controller="constant"):
        super().__init__()
        self.bench, self.tally = Bench(server, controller=controller), tally
        self.readings, self.sticks = [], []  # (stamp, mg/dL, source, noisy) and (stamp, mg/dL)
        self.boluses, self.deleted, self.sent = {}, set(), []
        self.suspended_until_s, self.advisory, self.max_iob_u = 0.0, False, 12.0
        self.own_pump, self.garbled_s = None, -math.inf
        self.heard_s = None  # when a round last reached both the pump and the service
        # After these, nobody could know until then: what a pump gave, and when a record was made.
        self.amounts_known_s = self.times_known_s = 0.0
        self.steps, self.holding = 0, False

    def teardown(self):
        with self.bench as bench:
            if sys.exception() is None:
                self._recover(bench)

    @initialize()
    def raise_basal(self):
        self.wait(3, 200, True)

    # The clock.

    @rule(
        rounds=st.sampled_from([1, 1, 2, 3, 7]),
        level=st.sampled_from([200, 200, 200, 60, None]),
        polls=THEN_ROUND,
    )
    def wait(self, rounds, level, polls):
        bench = self.bench
        for _ in range(rounds):
            given_u, holding = bench.pump.basal_given_u(), self.holding
            bench.true_s += 5 * MINUTE
            if holding and bench.now_s <= self.suspended_until_s:
                given_u = bench.pump.basal_given_u() - given_u
                self.tally.check("nothing between two rounds of a suspension", given_u < 1e-9, f"{given_u} U")
            if level:
                self.steps += 1
                self._read(wander(self.steps, level))
            self._then(polls)

    @rule(minutes=st.sampled_from([0.2, 1, 29.9, 50, 400]), then=THEN_ROUND)
    def leap(self, minutes, then):
        self.bench.true_s += minutes * MINUTE
        self._then(then)

    @rule(
        minutes=st.sampled_from([60, -60, 3]),
        rounds=st.sampled_from([1, 1, 3]),
        units=st.sampled_from([0, 6]),
    )
    def adapter_clock_is_off(self, minutes, rounds, units):
        bench = self.bench
        bench.adapter_ahead_s = minutes * MINUTE
        if rounds > 1 or self.heard_s is None or bench.state().offset_ms is None:  # the pump takes it over
            self.amounts_known_s = bench.true_s + 8 * HOUR
        self.wait(rounds, 200, True)
        bench.adapter_ahead_s = 0.0
        if units:
            self.key_in_bolus(units, True)

    @rule(minutes=st.sampled_from([-2, -10]), then=THEN_ROUND)
    def service_clock_steps_back(self, minutes, then):
        self.bench.service_ahead_s += minutes * MINUTE
        self.amounts_known_s = self.times_known_s = self.bench.true_s + 8 * HOUR
        self._then(then)

    # The person.

    @rule(minutes=st.sampled_from([7, 45, 90]), then=THEN_ROUND)
    def suspend(self, minutes, then):
        self.bench.send("POST", "/override", {"kind": "suspend", "duration_min": minutes})
        self.suspended_until_s = max(self.suspended_until_s, self.bench.now_s + minutes * MINUTE)
        self._then(then)

    @rule(then=THEN_ROUND)
    def resume(self, then):
        self.bench.send("DELETE", "/override")
        self.suspended_until_s = 0.0
        self._then(then)

    @rule(
        body=st.sampled_from([{"kind": "exercise"}, {"kind": "target", "target_mg_dl": 80}]), then=THEN_ROUND
    )
    def override(self, body, then):
        self.bench.send("POST", "/override", {**body, "duration_min": 20})
        self._then(then)

    @rule(
        advisory=st.sampled_from([True, False, False, None]),
        max_iob_u=st.sampled_from([12.0, 12.0, 2.0, 0.0]),
        then=THEN_ROUND,
    )
    def change_therapy(self, advisory, max_iob_u, then):
        said = {} if advisory is None else {"advisory": advisory}
        self.bench.send("PUT", "/therapy", {**self.bench.therapy, "max_iob_u": max_iob_u, **said})
        self.advisory, self.max_iob_u = said.get("advisory", self.advisory), max_iob_u
        self._then(then)

    @rule(mg_dl=st.sampled_from([52, 110, 200]), ahead_min=st.sampled_from([0, 0, -3, 4]), then=THEN_ROUND)
    def prick_finger(self, mg_dl, ahead_min, then):
        bench = self.bench
        entry = {"type": "mbg", "mbg": mg_dl, "dateString": bench.stamp(ahead_min), "device": f"meter{mg_dl}"}
        self._post("/api/v1/entries", entry)
        self.sticks.append((bench.now_s + ahead_min * MINUTE, mg_dl))
        self._then(then)

    @rule(units=st.sampled_from([0.5, 5]), ago_min=st.sampled_from([0, 0, 90]), then=THEN_ROUND)
    def inject(self, units, ago_min, then):
        name = f"pen{len(self.boluses)}"
        self._post("/bolus", {"time": self.bench.stamp(-ago_min), "units": units, "id": name})
        self.boluses[name] = (self.bench.now_s - ago_min * MINUTE, units)
        self._then(then)

    @rule(then=THEN_ROUND)
    def eat(self, then):
        self._post("/meal", {"time": self.bench.stamp(), "carbs_g": 60})
        self._then(then)

    @precondition(lambda self: self.boluses)
    @rule(pick=st.integers(0, 9), then=THEN_ROUND)
    def delete_bolus(self, pick, then):
        self.deleted.add(name := f"pen{pick % len(self.boluses)}")
        self.bench.send("DELETE", f"/bolus/{name}")
        self._then(then)

    @rule(then=THEN_ROUND)
    def accept_pump(self, then):
        self.bench.request("DELETE", "/pump")
        self.own_pump = None
        self._then(then)

    # An app.

    @rule(
        mg_dl=st.sampled_from([38, 55, 98, 255]),
        ahead_min=st.sampled_from([0, 0, 4, -0.5, -3, -20]),
        device=st.sampled_from([None, "old", "new"]),
        noise=st.sampled_from([1, 1, 4]),
        then=THEN_ROUND,
    )
    def odd_reading(self, mg_dl, ahead_min, device, noise, then):
        stamp_s = self.bench.now_s + ahead_min * MINUTE
        if device is None:
            self._read(mg_dl, ahead_min)
        elif all((at_s, source) != (stamp_s, device) for at_s, _, source, _ in self.readings):  # no edit
            entry = {
                "sgv": mg_dl,
                "dateString": self.bench.stamp(ahead_min),
                "device": device,
                "noise": noise,
            }
            self._post("/api/v1/entries", entry)
            self.readings.append((stamp_s, mg_dl, device, noise > 2))
        self._then(then)

    @rule(minutes=st.sampled_from([0, 30]), ahead_min=st.sampled_from([0, 4, -4]), then=THEN_ROUND)
    def upload_target(self, minutes, ahead_min, then):
        target = {"eventType": "Temporary Target", "duration": minutes, "targetTop": 90, "targetBottom": 90}
        self._post("/api/v1/treatments", {**target, "created_at": self.bench.stamp(ahead_min)})
        self._then(then)

    @precondition(lambda self: self.sent)
    @rule(back=st.integers(0, 9), then=THEN_ROUND)
    def send_again(self, back, then):
        self.bench.request("POST", *self.sent[-1 - back % len(self.sent)])
        self._then(then)

    # The cable, the network and the adapter.

    @rule(what=st.sampled_from(["cable", "network", "adapter", "entry"]), then=THEN_ROUND)
    def break_link(self, what, then):
        bench = self.bench
        if what == "cable":
            bench.unplug()
        elif what == "network":
            bench.client.reachable = False
        elif what == "adapter":
            bench.restart_adapter()
        elif self._delivers():
            bench.garbled.add(bench.state().log_next)
            bench.pump.bolus(3)
            self.garbled_s = bench.true_s
        self._then(then)

    @rule(then=THEN_ROUND)
    def mend_links(self, then):
        bench = self.bench
        bench.client.reachable, bench.garbled, self.garbled_s = True, set(), -math.inf
        if not bench.plugged_in:
            bench.plug_in()
        self._then(then)

    # The pump.

    @rule(how=st.sampled_from(["stop", "block", "run dry"]), then=THEN_ROUND)
    def stop_pump(self, how, then):
        pump = self.bench.pump
        if how == "run dry":
            pump.resume(0.05)
        else:
            getattr(pump, how, pump.stop)()
        self._then(then)

    @rule(then=THEN_ROUND)
    def restart_pump(self, then):
        self.bench.pump.resume(200)
        self._then(then)

    @rule(units=st.sampled_from([0.3, 15]), then=THEN_ROUND)
    def key_in_bolus(self, units, then):
        self.bench.pump.bolus(units)
        self._then(then)

    @rule(u_per_h=st.sampled_from([1.0, 0.3]), then=THEN_ROUND)
    def swap_pump(self, u_per_h, then):
        bench = self.bench
        self._then(True)
        # The old pump takes along what it has not reported, and nobody sees when it came off.
        unseen = bench.failure or bench.garbled or u_per_h != bench.pump_u_per_h or not then
        if unseen or self.advisory:
            self.amounts_known_s = bench.true_s + 8 * HOUR
        bench.swap_pump(u_per_h)
        self.garbled_s = -math.inf
        self._then(then)

    def _post(self, path, body):
        self.bench.send("POST", path, body)
        self.sent.append((path, body))

    def _read(self, mg_dl, ahead_min=0):
        self._post("/cgm-reading", {"time": self.bench.stamp(ahead_min), "glucose": mg_dl})
        self.readings.append((self.bench.now_s + ahead_min * MINUTE, mg_dl, None, False))

    def _delivers(self):
        return self.bench.state().running in ("schedule", "temporary")

    def _then(self, a_round):
        self.holding = False
        if a_round:
            self.bench.round()
            self._check()

    # What must hold after a round.

    def _check(self):
        bench, check = self.bench, self.tally.check
        state, status = bench.state(), bench.status()
        rate, alerts = state.rate_mu_per_h / 1000, {alert["code"] for alert in status["alerts"]}
        seen = (
            f"{rate} U/h at {bench.stamp()}, alerts {sorted(alerts)}, {bench.failure!r}, {status['command']}"
        )
        linked = bench.plugged_in and bench.client.reachable
        self.tally.rounds += 1
        self.tally.raises += rate > bench.pump_u_per_h
        if linked:
            self.heard_s, self.own_pump = bench.true_s, self.own_pump or bench.pump.id

        silent = self.heard_s is not None and bench.true_s - self.heard_s > 25 * MINUTE
        if not self._delivers() and (
            linked or (silent and not self.advisory and self.own_pump and self._times_known())
        ):
            check("a pump that gives nothing has an alert", alerts & PUMP_ALERTS, seen)
        if linked and self.advisory:
            check("nothing of ours in advisory use", state.command is None, seen)
        elif linked:
            if bench.now_s + 1 < self.suspended_until_s:
                check("zero during a suspension", rate == 0, seen)
                self.holding = True
            if self._low():
                check("zero during a low", rate == 0, seen)
        if bench.plugged_in and not self.advisory:
            for name, forbids in self._objections().items():
                if forbids:
                    check(f"no raise {name}", rate <= bench.pump_u_per_h, seen)
        if linked and self.own_pump == bench.pump.id and not bench.garbled and self._amounts_known():
            told_u, true_u = status["insulin_on_board_u"], self._on_board_u()
            agrees = abs(told_u - true_u) <= ON_BOARD_TOLERANCE_U
            check("insulin on board is what the log implies", agrees, f"{told_u} U, truly {true_u} U; {seen}")

    def _objections(self):
        bench, now_s = self.bench, self.bench.now_s
        ages_s = [(now_s - at_s, mg_dl, noisy) for at_s, mg_dl, _, noisy in self.readings]
        lows_s = [now_s - at_s for at_s, mg_dl, *_ in self.readings + self.sticks if mg_dl < 70]
        stick = self._stick(within_s=10 * MINUTE)
        sensor_mg_dl = [mg_dl for age_s, mg_dl, _ in ages_s if age_s <= 35 * MINUTE]
        return {
            "without a fresh reading": all(age_s > 12.01 * MINUTE for age_s, *_ in ages_s),
            "on a noisy reading": any(noisy and abs(age_s) <= 5 * MINUTE for age_s, _, noisy in ages_s),
            "against a finger stick": stick and min(sensor_mg_dl, default=0) > 1.5 * stick,
            "soon after a low": any(0 <= age_s < 40 * MINUTE for age_s in lows_s) and self._times_known(),
            "for an unknown pump": self.own_pump not in (None, bench.pump.id),
            "with a gap in the log": bench.true_s - self.garbled_s < 6 * HOUR,
            "while the service is out of reach": not bench.client.reachable,
            "at the limit of insulin on board": self.max_iob_u == 0
            or (self._amounts_known() and self._on_board_u() > self.max_iob_u + 0.3),
        }

    def _low(self):
        """A sensor's last word is a fresh low, or a stick has just shown one."""
        now_s, last = self.bench.now_s, {}
        for at_s, mg_dl, source, _ in sorted(self.readings, key=lambda row: (row[0], -row[1])):
            if at_s <= now_s:
                last[source] = (at_s, mg_dl)
        by_sensor = any(mg_dl < 70 and now_s - at_s <= 12 * MINUTE for at_s, mg_dl in last.values())
        return self._times_known() and (by_sensor or (self._stick(within_s=0) or 70) < 70)

    def _stick(self, within_s):
        past = [(at_s, -mg_dl) for at_s, mg_dl in self.sticks if 0 <= self.bench.now_s - at_s <= within_s]
        return -max(past)[1] if past and self._times_known() else None

    def _on_board_u(self):
        pens = (self.boluses[name] for name in self.boluses.keys() - self.deleted)
        return self.bench.pumped_on_board_u() + sum(u * left(self.bench.now_s - at_s) for at_s, u in pens)

    def _amounts_known(self):
        return self.bench.true_s >= self.amounts_known_s

    def _times_known(self):
        return self.bench.true_s >= self.times_known_s

    def _recover(self, bench):
        """Whatever happened, the loop must come back once all is mended and the insulin has worn off."""
        self.mend_links(False)
        self.restart_pump(True)
        self.accept_pump(False)
        self.change_therapy(False, 12.0, False)
        self.resume(True)
        self.leap(9 * 60, True)
        self.wait(4, 200, True)
        self.tally.check("the loop recovers", bench.rate() > bench.pump_u_per_h, bench.status())
