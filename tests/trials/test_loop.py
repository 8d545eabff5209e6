import numpy as np
import pytest

from controller_core.decision import DECISION_WINDOW_S, Mode, Proposal, SolveStatus
from controller_core.records import Readings
from tests.support.trials import scenario
from trials.arms import Arm
from trials.results import MODES
from trials.runner import run_trial

NOON = 144


class Fixed:
    """Proposes one rate, and keeps the cases that it was shown."""

    def __init__(self, rate_u_per_h):
        self.rate_u_per_h, self.cases, self.closed = rate_u_per_h, [], False

    def __call__(self, cases):
        self.cases += cases
        return [Proposal(SolveStatus.SOLVED, self.rate_u_per_h) for _ in cases]

    def close(self):
        self.closed = True


def live(proposer=None, gated=True, days=1, **keys):
    arm = Arm("fixed", gated=gated, proposer=lambda _: proposer) if proposer else "constant"
    return run_trial(scenario(**keys), arm, "adult#001", days=days, seed=100).traces[0]


def fault(kind, duration_min=60, **size):
    return [{"kind": kind, "time": "12:00", "duration_min": duration_min, **size}]


def test_a_controller_sees_the_window_of_records_and_nothing_ahead():
    proposer = Fixed(1.0)
    trace = live(proposer, days=2, extends="exercise")
    history, _, _, now_s = proposer.cases[-1]
    inside = trace.time_s >= now_s - DECISION_WINDOW_S
    assert history.readings.rows() == Readings(trace.time_s, trace.sensor_mg_dl)[inside].rows()
    assert history.meals.carbs_g.tolist() == trace.announced_g[inside & (trace.announced_g > 0)].tolist()
    assert history.boluses.units.tolist() == trace.bolus_u[inside & (trace.bolus_u > 0)].tolist()
    assert history.commands.rate_u_per_h.tolist() == trace.commanded_u_per_h[inside][:-1].tolist()
    assert history.deliveries.rows()[1:] == history.commands.rows()
    assert history.deliveries.time_s[0] == now_s - DECISION_WINDOW_S - 300
    assert [override.kind for override in history.overrides] == ["exercise"]
    assert len(proposer.cases[0].history.readings) == 1 and proposer.closed
    with pytest.raises(ValueError, match="read-only"):
        history.readings.glucose_mg_dl[0] = 0


@pytest.mark.parametrize(
    ("glucose", "snack", "corrected"), [(250, False, 1), (250, True, 0), (145, False, 0)]
)
def test_the_person_corrects_only_a_high_reading_at_a_main_meal(glucose, snack, corrected):
    meals = [{"time": "00:00", "carbs_g": 50, "snack": snack}]
    trace = live(meals=meals, physiology={"initial_glucose_mg_dl": glucose}, sensor={"model": "perfect"})
    correction_u = (glucose - 140) / trace.therapy.isf_mg_dl_per_u.at(0)
    assert trace.bolus_u.sum() == pytest.approx(50 / 10 + corrected * correction_u)


def test_the_gate_bounds_a_reckless_proposer_unless_it_is_off():
    gated, ungated = live(Fixed(20.0)), live(Fixed(20.0), gated=False)
    assert gated.basal_u_per_h.max() <= gated.therapy.max_basal_u_per_h
    assert gated.basal_u_per_h.min() == 0
    assert set(ungated.basal_u_per_h) == {20.0}


def test_constant_keeps_the_schedule_through_a_low():
    trace = live(extends="everyday", sensitivity={"factor": 2})
    assert trace.glucose_mg_dl.min() < 54
    assert set(trace.basal_u_per_h) == {trace.therapy.basal_u_per_h.at(0)}


def test_a_command_is_held_through_two_missed_readings_and_then_falls_back():
    proposer = Fixed(1.5)
    trace = live(proposer, faults=fault("dropout"))
    assert np.isnan(trace.sensor_mg_dl).nonzero()[0].tolist() == list(range(NOON, NOON + 12))
    modes = [MODES[index] for index in trace.mode[NOON : NOON + 12]]
    assert modes == 2 * [Mode.CLOSED_LOOP] + 10 * [Mode.FALLBACK]
    issued_s = proposer.cases[NOON + 3].history.commands.time_s
    assert issued_s[-2:].tolist() == trace.time_s[[NOON - 1, NOON + 2]].tolist()


def test_without_a_link_the_pump_ends_its_rate_and_confirms_nothing():
    proposer = Fixed(0.5)
    trace = live(proposer, faults=fault("link"))
    scheduled = trace.therapy.basal_u_per_h.at(0)
    assert trace.basal_u_per_h[NOON : NOON + 13].tolist() == 5 * [0.5] + 7 * [scheduled] + [0.5]
    history = proposer.cases[NOON + 12].history
    assert history.deliveries.time_s[-1] == trace.time_s[NOON - 1]
    assert history.commands.time_s[-1] == trace.time_s[NOON + 11]


def test_a_blocked_set_raises_glucose_while_the_pump_reports_as_usual():
    blocked, clear = live(faults=fault("blocked", 360)), live()
    np.testing.assert_array_equal(blocked.basal_u_per_h, clear.basal_u_per_h)
    np.testing.assert_array_equal(blocked.glucose_mg_dl[: NOON + 1], clear.glucose_mg_dl[: NOON + 1])
    assert blocked.glucose_mg_dl.max() > clear.glucose_mg_dl.max() + 40


@pytest.mark.parametrize(
    ("faults", "gain", "offset"),
    [
        (fault("spike", 20, size_mg_dl=80), [1] * 4, 80),
        (fault("compression", 20, size_percent=40), [0.8, 0.6, 0.6, 0.6], 0),
        (fault("drift", 20, size_percent=40), [1.1, 1.2, 1.3, 1.4], 0),
    ],
)
def test_a_sensor_fault_has_its_shape_and_ends(faults, gain, offset):
    trace = live(faults=faults, sensor={"model": "perfect"})
    expected = trace.glucose_mg_dl.copy()
    expected[NOON : NOON + 4] = expected[NOON : NOON + 4] * gain + offset
    assert trace.sensor_mg_dl == pytest.approx(expected)


def test_a_stuck_sensor_repeats_itself_until_the_gate_notices():
    trace = live(Fixed(1.0), faults=fault("stuck", 90))
    assert len(set(trace.sensor_mg_dl[NOON - 1 : NOON + 18])) == 1
    assert trace.steps_settled_by("stuck_sensor") >= 9


@pytest.mark.parametrize("announced", [False, True])
def test_rescue_carbs_follow_a_true_low_with_a_wait_and_no_bolus(announced):
    rescue = {"below_mg_dl": 70, "wait_min": 20, "announced": announced}
    rescued, left = live(therapy={"basal_factor": 2.5}, rescue=rescue), live(therapy={"basal_factor": 2.5})
    eaten = rescued.rescue_g.nonzero()[0]
    assert eaten[0] == (left.glucose_mg_dl < 70).argmax() and np.diff(eaten).min() >= 4
    assert rescued.glucose_mg_dl.min() > left.glucose_mg_dl.min() + 10
    assert rescued.announced_g.sum() == announced * 15 * len(eaten)
    assert not rescued.bolus_u.any()
