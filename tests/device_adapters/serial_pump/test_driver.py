"""The driver and the emulator, over a real pseudo-terminal. Only the clocks are made up."""

import random
from contextlib import ExitStack, suppress

import numpy as np
import pytest

from controller_core.basal_run import basal_run
from controller_core.records import History, TempBasals
from controller_core.therapy import Schedule, Therapy
from device_adapters.ports import BasalCommand, Bolus, Delivery, DeviceError
from device_adapters.serial_pump import frames
from device_adapters.serial_pump.driver import SerialPump
from device_adapters.serial_pump.emulator import EmulatedPump, PumpSettings
from device_adapters.serial_pump.link import Link
from device_adapters.serial_pump.messages import Status

pytest.importorskip("tty", reason="this system has no pseudo-terminals")
from device_adapters.serial_pump.terminal import PumpTerminal, clean_line, noisy_line

START_S = 1_800_000_000.0
ONE = Schedule.constant(1)


class Rig:
    def __init__(self, stack, path, clock_start_ms=123_456, pace=1.0, timeout_s=0.3, attempts=5, **settings):
        self.now_s, self._stack, self._path, self._patience = START_S, stack, path, (timeout_s, attempts)
        self._clock_ms = lambda: clock_start_ms + round(1000 * pace * (self.now_s - START_S))
        self._cable, self.link = stack.enter_context(ExitStack()), None
        self.new_pump(**settings)
        self.restart_adapter()

    def new_pump(self, **settings):
        self.pump = EmulatedPump(PumpSettings(ONE, **settings), self._clock_ms)
        self.unplug()
        self.plug_in()

    def plug_in(self):
        self.terminal = self._cable.enter_context(PumpTerminal(self.pump))
        self._path.symlink_to(self.terminal.port)

    def unplug(self):
        self._path.unlink(missing_ok=True)
        self._cable.close()

    def restart_adapter(self):
        if self.link:
            self.link.close()
        self.link = Link(str(self._path), 115_200, *self._patience)
        self._stack.callback(self.link.close)
        self.driver = SerialPump(self.link, lambda: self.now_s)

    def run(self, rate_u_per_h, lasts_s=1800, name="1"):
        self.driver.run(BasalCommand(name, rate_u_per_h, self.now_s + lasts_s))

    def ran(self):
        return [(r.time_s - START_S, r.rate_u_per_h, r.duration_min) for r in self.driver.read_log()]


@pytest.fixture
def rig_with(tmp_path):
    with ExitStack() as stack:
        yield lambda **options: Rig(stack, tmp_path / "pump", **options)


@pytest.fixture
def rig(rig_with):
    return rig_with()


def once(verb, fault):
    """A line on which `fault` befalls the first frame with that verb."""
    hit = []

    def carry(frame):
        if verb not in frame or hit:
            return [frame]
        hit.append(frame)
        return fault(frame)

    carry.hit = hit
    return carry


FAULTS = {
    "dropped": lambda frame: [],
    "doubled": lambda frame: [frame, frame],
    "split": lambda frame: [bytes([byte]) for byte in frame],
    "corrupted": lambda frame: [frame[:-12] + bytes([frame[-12] ^ 1]) + frame[-11:]],
    "cut short": lambda frame: [frame[:-5]],
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("way", "verb"), [("to_pump", b" SET "), ("from_pump", b" DONE")])
def test_a_command_runs_exactly_once_over_a_bad_line(rig_with, fault, way, verb):
    rig = rig_with(timeout_s=0.15, attempts=20)
    rig.driver.read_log()
    setattr(rig.terminal, way, line := once(verb, FAULTS[fault]))
    rig.run(2.5)
    assert line.hit
    assert rig.driver.read_log() == [Delivery(START_S, 2.5, 30, f"{rig.pump.id}:0", "1")]


def test_a_command_that_ran_with_every_acknowledgement_lost_is_reported_and_not_repeated(rig_with):
    rig = rig_with(attempts=2)
    rig.driver.read_log()
    rig.terminal.from_pump = lambda frame: [] if b" DONE" in frame else [frame]
    with pytest.raises(DeviceError, match="no answer"):
        rig.run(2.5)
    rig.terminal.from_pump = clean_line
    rig.now_s += 60
    rig.run(2.5, lasts_s=1740)
    assert rig.ran() == [(0, 2.5, 30)]


@pytest.mark.parametrize(("asked", "ran"), [(1.074, 1.05), (1.15, 1.15), (0.049, 0), (9, 3.0)])
def test_a_rate_is_rounded_down_to_what_the_pump_can_run(rig_with, asked, ran):
    rig = rig_with(step_u_per_h=0.05, max_basal_u_per_h=3.02)
    rig.run(asked)
    assert rig.ran() == [(0, ran, 30)]


@pytest.mark.parametrize("lasts_s", [-600, 0, 0.5])
def test_an_expired_command_is_never_sent(rig, lasts_s):
    rig.terminal.to_pump = line = once(b" SET ", clean_line)
    rig.run(3, lasts_s)
    assert not line.hit


def test_a_command_that_expires_between_copies_is_not_sent_again(rig):
    sent = []

    def slow_and_lossy(frame):
        if b" SET " not in frame:
            return [frame]
        sent.append(frame)
        rig.now_s += 5
        return []

    rig.terminal.to_pump = slow_and_lossy
    with pytest.raises(DeviceError, match="while the command was fresh"):
        rig.run(3, lasts_s=4)
    assert len(sent) == 1


def test_a_request_held_up_on_the_line_is_refused_by_the_pump(rig):
    def hold_up(frame):
        rig.now_s += 11
        return [frame]

    rig.terminal.to_pump = once(b" SET ", hold_up)
    with pytest.raises(DeviceError, match="refused SET: expired"):
        rig.run(3)
    assert rig.ran() == []


@pytest.mark.parametrize("clock_start_ms", [0, int(1000 * START_S) - 3_600_000, int(1000 * START_S) + 10**11])
@pytest.mark.parametrize("pace", [0.99, 1.01])
def test_a_pump_clock_that_is_off_moves_neither_expiry_nor_the_log(rig_with, clock_start_ms, pace):
    rig = rig_with(clock_start_ms=clock_start_ms, pace=pace)
    rig.run(2)
    rig.now_s += 86_400
    rig.run(3, lasts_s=600, name="2")
    assert rig.ran() == [(0, 2, 30), (86_400, 3, 10)]
    rig.now_s += 610
    assert rig.pump.answer(Status()).running == "schedule"


def test_what_happened_while_the_cable_was_out_is_reported_at_its_own_time(rig):
    rig.run(2)
    rig.driver.read_log()
    rig.unplug()
    rig.now_s += 300
    rig.pump.bolus(4)
    rig.now_s += 300
    rig.pump.resume()
    with pytest.raises(DeviceError, match="no such port"):
        rig.driver.read_log()
    rig.plug_in()
    rig.now_s += 3000
    assert rig.driver.read_log() == [
        Bolus(START_S + 300, 4, f"{rig.pump.id}:1"),
        Delivery(START_S + 600, 0, 0, f"{rig.pump.id}:2"),
    ]


def test_a_restarted_adapter_reports_the_same_records_and_leaves_the_running_command_alone(rig):
    rig.run(2)
    rig.pump.bolus(1.5)
    before = rig.driver.read_log()
    rig.now_s += 100.123
    rig.restart_adapter()
    rig.run(2, lasts_s=1800 - 100.123)
    assert len(before) == 2
    assert rig.driver.read_log() == before


def test_another_pump_on_the_same_port_is_read_from_its_first_entry(rig):
    rig.run(2)
    (old,) = rig.driver.read_log()
    rig.new_pump()
    rig.run(2)
    (new,) = rig.driver.read_log()
    assert new.id != old.id


def test_entries_that_were_overwritten_are_warned_of(rig_with, caplog):
    rig = rig_with(log_entries=2)
    rig.driver.read_log()
    for units in (1, 2, 3, 4, 5):
        rig.pump.bolus(units)
    assert [bolus.units for bolus in rig.driver.read_log()] == [4, 5]
    assert "overwrote 3 log entries" in caplog.text


def test_a_stopped_pump_is_not_started(rig):
    rig.pump.stop()
    with pytest.raises(DeviceError, match="stopped"):
        rig.run(2)
    assert rig.ran() == [(0, 0, 30)]


def test_a_second_adapter_cannot_take_the_port(rig):
    rig.link.open()
    with pytest.raises(DeviceError, match="another program has it open"):
        Link(rig.terminal.port).open()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("version=1", "version=2", "speaks protocol 2"), ("clock_ms", "x", "not follow")],
)
def test_firmware_that_speaks_otherwise_is_named_and_given_no_command(rig, old, new, cause):
    rig.terminal.from_pump = lambda frame: [frames.encode(frame[1:-10].decode().replace(old, new))]
    with pytest.raises(DeviceError, match=cause):
        rig.run(2)
    assert rig.pump.answer(Status()).sequence == 0


def test_after_hours_of_faults_the_reports_add_up_to_what_left_the_reservoir(rig_with):
    rig, chance, reported = rig_with(timeout_s=0.02, attempts=3, reservoir_u=25), random.Random(1), {}
    mishaps = [rig.restart_adapter, rig.pump.stop, *[rig.pump.resume] * 4, lambda: rig.pump.bolus(2)]

    def report():
        for record in rig.driver.read_log():
            assert reported.setdefault(record.id, record) == record

    rig.terminal.to_pump, rig.terminal.from_pump = noisy_line(0.25, seed=2), noisy_line(0.25, seed=3)
    for number in range(60):
        with suppress(DeviceError):
            rig.run(chance.uniform(0, 6), chance.uniform(60, 1800), str(number))
            report()
        rig.now_s += chance.choice([30, 300, 2400])
        if chance.random() < 0.25:
            chance.choice(mishaps)()
            rig.now_s += 1
    rig.terminal.to_pump = rig.terminal.from_pump = clean_line
    rig._patience = (1, 5)
    rig.restart_adapter()
    report()

    deliveries = [record for record in reported.values() if isinstance(record, Delivery)]
    commands = [delivery.command_id for delivery in deliveries if delivery.command_id]
    assert len(set(commands)) == len(commands) > 10
    history = History(
        deliveries=TempBasals.from_rows((d.time_s, d.rate_u_per_h, d.duration_min) for d in deliveries)
    )
    run = basal_run(history, Therapy("UTC", ONE, Schedule.constant(40), ONE, 5), START_S, rig.now_s)
    basal_u = float(np.diff(run.edges_s) @ run.rate_u_per_h) / 3600
    bolus_u = sum(record.units for record in reported.values() if isinstance(record, Bolus))
    assert basal_u + bolus_u == pytest.approx(25 - rig.pump.answer(Status()).reservoir_mu / 1000, abs=0.002)
