"""A short, seeded run of the state machine. `python -m benchmarks.gate.pump_machine` is the long one."""

from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.at_the_pump.machine import Loop, Tally


def test_whatever_is_done_the_rules_hold_at_the_pump(server):
    tally = Tally(strict=True)
    quick = settings(
        max_examples=20,
        stateful_step_count=25,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Loop(server, tally), settings=quick)
    assert tally.raises > 20 and len(tally.applied) >= 10, "the run was too tame to show anything"
