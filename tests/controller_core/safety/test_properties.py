import math

from hypothesis import given
from hypothesis import strategies as st

from controller_core.safety.alerts import open_alerts
from tests.support.situations import (
    NOW_S,
    at,
    command,
    decision,
    history,
    report,
    schedule,
    sensor_of,
    therapy,
)


@st.composite
def readings(draw):
    minute, glucose, rows = draw(st.integers(-15, 7)), draw(st.integers(30, 420)), []
    for gap, change in draw(
        st.lists(st.tuples(st.sampled_from([5, 0, 1, 15]), st.integers(-30, 45)), min_size=4)
    ):
        rows.append((minute, glucose))
        minute, glucose = minute - gap, glucose + change
    return rows


MINUTES = st.integers(-60, 5)
BASALS = st.lists(st.tuples(MINUTES, st.floats(0, 35), st.integers(0, 30)), max_size=4)
WISHES = st.floats(0, 6) | st.floats()
SITUATIONS = st.fixed_dictionaries(
    {
        "readings": readings(),
        "boluses": st.lists(st.tuples(MINUTES, st.floats(0, 10)), max_size=2),
        "deliveries": BASALS,
        "commands": BASALS,
    }
)
SETTINGS = st.fixed_dictionaries(
    {
        "basal_u_per_h": st.builds(schedule, h0000=st.floats(0.1, 2), h1210=st.floats(0, 2)),
        "max_basal_u_per_h": st.floats(2, 5),
        "pump_step_u_per_h": st.sampled_from([0.001, 0.025, 0.1]),
    }
)


@given(SITUATIONS, WISHES, SETTINGS)
def test_whatever_the_history_the_command_is_within_limits(situation, wish, settings):
    made, person = decision(wish=wish, settings=settings, **situation), therapy(**settings)
    rate, minutes, mode = made.command.rate_u_per_h, made.command.duration_min, made.command.mode
    assert 0 <= rate <= person.max_basal_u_per_h
    assert 0 < minutes <= 30
    assert math.isclose(rate / person.pump_step_u_per_h, round(rate / person.pump_step_u_per_h))
    if mode == "fallback":
        assert all(rate <= person.scheduled_u_per_h(at(minute)) for minute in range(math.ceil(minutes)))
    else:
        assert rate <= (max(wish, 0) if mode == "closed_loop" else 0)
    alerts = open_alerts(history(**situation), person, NOW_S, made)
    reasons = (*made.command.reasons, *alerts)
    assert all(math.isfinite(number) for reason in reasons for number in reason.numbers.values())


@given(SITUATIONS, st.floats(0, 6), st.tuples(MINUTES, st.floats(0, 30)))
def test_a_further_bolus_never_raises_the_command(situation, wish, bolus):
    more = situation | {"boluses": [*situation["boluses"], bolus]}
    assert command(wish=wish, **more).rate_u_per_h <= command(wish=wish, **situation).rate_u_per_h


@given(SITUATIONS, st.randoms(use_true_random=True))
def test_order_and_repeats_do_not_matter(situation, draw):
    repeated = situation | {kind: situation[kind] * 2 for kind in ("readings", "deliveries", "commands")}
    shuffled = {kind: draw.sample(rows, len(rows)) for kind, rows in repeated.items()}
    assert command(**shuffled) == command(**situation)


DOUBTS = st.one_of(
    st.builds(lambda *stick: {"sticks": [stick]}, MINUTES, st.integers(30, 400)),
    st.builds(lambda minute: {"pump": [report(minute, known=False)]}, MINUTES),
    st.builds(lambda minute: {"pump": [report(minute, log_complete=False)]}, MINUTES),
    st.just({"noisy": True}),
)


@given(SITUATIONS, st.floats(0, 6), DOUBTS)
def test_doubt_never_gives_more_insulin(situation, wish, doubt):
    if "noisy" in doubt:
        doubt = {"named": sensor_of(0, situation["readings"], noisy=1)}
    assert (
        command(wish=wish, **situation | doubt).rate_u_per_h <= command(wish=wish, **situation).rate_u_per_h
    )


@given(SITUATIONS, st.floats(0, 6))
def test_no_command_is_above_the_wish_of_a_controller_that_answered(situation, wish):
    assert command(wish=wish, **situation).rate_u_per_h <= wish
