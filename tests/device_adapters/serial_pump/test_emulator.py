import re
from pathlib import Path

import pytest

from controller_core.therapy import Schedule
from device_adapters.serial_pump.emulator import EmulatedPump, PumpSettings
from device_adapters.serial_pump.frames import FrameReader, encode
from device_adapters.serial_pump.messages import Done, Log, Refused, Set, Status, Sync, from_text, to_text

MINUTE_MS = 60_000


class Bench:
    def __init__(self, basal=1.0, synced=True, **settings):
        self.ms = 0
        self.pump = EmulatedPump(
            PumpSettings(Schedule.from_json("basal", basal), **settings), lambda: self.ms
        )
        if synced:
            self.pump.answer(Sync(pump=self.pump.id, offset_ms=0))

    def set(self, **changes):
        fields = {"pump": self.pump.id, "sequence": 1, "rate_mu_per_h": 3000, "start_by_ms": 10_000}
        return self.pump.answer(Set(**fields | {"until_ms": 30 * MINUTE_MS} | changes))

    def log(self):
        state = self.pump.answer(Status())
        entries = [
            self.pump.answer(Log(pump=state.pump, index=i)) for i in range(state.log_first, state.log_next)
        ]
        return [(entry.utc_ms, entry.event, entry.amount, entry.duration_ms) for entry in entries]


def test_a_rate_expires_into_the_schedule():
    bench = Bench([{"start": "00:00", "value": 1}, {"start": "01:00", "value": 0.5}])
    assert bench.set() == Done()
    bench.ms = 120 * MINUTE_MS
    assert bench.pump.basal_given_u() == pytest.approx(1.5 + 0.5 + 0.5)
    assert bench.pump.answer(Status()).running == "schedule"
    assert bench.pump.answer(Status()).reservoir_mu == 197_500


def test_a_resend_is_acknowledged_and_neither_restarts_nor_prolongs_the_rate():
    bench = Bench()
    bench.set()
    for bench.ms in (5000, 20 * MINUTE_MS, 40 * MINUTE_MS):
        assert bench.set() == Done()
    bench.ms = 60 * MINUTE_MS
    assert bench.log() == [(0, "temporary", 3000, 30 * MINUTE_MS)]
    assert bench.pump.basal_given_u() == pytest.approx(2.0)


def test_a_late_copy_of_a_raise_does_not_undo_the_cut_after_it():
    bench = Bench()
    bench.set()
    assert bench.set(rate_mu_per_h=0) == Refused(why="sequence")
    assert bench.set(sequence=2, rate_mu_per_h=0) == Done()
    assert bench.set() == Refused(why="sequence")
    assert bench.pump.answer(Status()).rate_mu_per_h == 0


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"rate_mu_per_h": 5025}, "rate"),
        ({"rate_mu_per_h": 1010}, "rate"),
        ({"start_by_ms": 999}, "expired"),
        ({"until_ms": 1000}, "expired"),
        ({"until_ms": 30 * MINUTE_MS + 1001}, "too_long"),
        ({"sequence": 2}, "sequence"),
        ({"pump": "another"}, "other_pump"),
    ],
)
def test_a_refusal_changes_nothing(changes, why):
    bench = Bench()
    bench.ms = 1000
    before = bench.pump.answer(Status())
    assert bench.set(**changes) == Refused(why=why)
    assert bench.pump.answer(Status()) == before


def test_an_empty_reservoir_is_logged_as_a_stop_until_it_is_refilled():
    bench = Bench(reservoir_u=1.0)
    assert bench.pump.bolus(0.5) == 0.5
    bench.ms = 70 * MINUTE_MS
    assert bench.pump.bolus(1) == 0
    assert bench.set(start_by_ms=bench.ms, until_ms=bench.ms + 1000) == Refused(why="stopped")
    bench.pump.resume(reservoir_u=100)
    stops = [(minute * MINUTE_MS, "stopped", 0, 30 * MINUTE_MS) for minute in (30, 60)]
    assert bench.log() == [(0, "bolus", 500, 0), *stops, (bench.ms, "schedule", 0, 0)]
    assert bench.pump.basal_given_u() == pytest.approx(0.5)


def test_entries_are_dated_by_the_first_sync_and_stay_in_order_after_later_ones():
    bench = Bench(synced=False)
    bench.ms = 1000
    bench.pump.bolus(1)
    assert bench.set() == Refused(why="not_synced")
    bench.pump.answer(Sync(pump=bench.pump.id, offset_ms=50_000))
    bench.pump.answer(Sync(pump=bench.pump.id, offset_ms=48_000))
    bench.pump.bolus(2)
    assert bench.log() == [(51_000, "bolus", 1000, 0), (51_001, "bolus", 2000, 0)]


def test_the_exchange_in_the_manual_is_what_the_pump_says():
    manual = (Path(__file__).parents[3] / "docs" / "pump.md").read_text(encoding="utf-8")
    exchange = re.findall(r"^> (\$.*\n)< (\$.*\n)", manual, re.MULTILINE)
    pump = EmulatedPump(PumpSettings(Schedule.constant(1)), lambda: 5000)
    pump.id = "A17-1"
    assert len(exchange) == 6
    for asked, answered in exchange:
        tag, request = from_text(*FrameReader().feed(asked.encode()))
        assert encode(to_text(tag, pump.answer(request))).decode() == answered
