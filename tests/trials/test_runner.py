from dataclasses import dataclass

import numpy as np
import pytest

from controller_core.decision import Learned, Reason
from controller_core.errors import InvalidInput
from tests.support.trials import assert_same_traces, scenario
from trials.arms import Arm
from trials.runner import run_trial
from trials.world import START_S

PEOPLE = ["adult#001", "child#004"]
GATED = Arm("gated")


@dataclass(frozen=True)
class Nights:
    count: int


def counting_arm(lessons, **options):
    def learner(case):
        lessons.append(case)
        return Learned(Nights(case.model.count + 1 if case.model else 1), True, Reason("learned", ""))

    return Arm("counting", gated=False, learner=learner, **options)


def test_controllers_meet_the_same_days_in_the_order_asked_for():
    result = run_trial(["paper", "missed"], [GATED, "constant"], PEOPLE, days=1, seed=100)
    assert (result.scenarios, result.controllers) == (("paper", "missed"), ("gated", "constant"))
    for one, other in zip(
        result.select(controller="gated"), result.select(controller="constant"), strict=True
    ):
        np.testing.assert_array_equal(one.announced_g, other.announced_g)
        unclipped = (one.sensor_mg_dl > 39) & (other.sensor_mg_dl > 39)
        errors = [(trace.sensor_mg_dl - trace.glucose_mg_dl)[unclipped] for trace in (one, other)]
        assert errors[0] == pytest.approx(errors[1], abs=1e-9)
        assert one.glucose_mg_dl[-1] != other.glucose_mg_dl[-1]


def test_learning_is_nightly_on_earlier_days_and_shared_between_scenarios():
    lessons = []
    options = {"days": 2, "learn_days": 3, "seed": 100, "keep_models": True}
    result = run_trial(["everyday", "paper"], counting_arm(lessons), "adult#001", **options)
    assert [(case.now_s - START_S) / 86400 for case in lessons] == [-2, -1, 0]
    assert [len(case.history.readings) for case in lessons] == [288, 576, 864]
    assert [trace.model for trace in result.traces] == [Nights(3), Nights(3)]
    assert not set(lessons[-1].history.meals.carbs_g) & set(result.traces[0].announced_g)


def test_given_models_are_the_start_and_an_arm_may_keep_learning():
    lessons = []
    arm = counting_arm(lessons, keeps_learning=True)
    run_trial("everyday", arm, PEOPLE, days=2, seed=100, models={"child#004": Nights(7)})
    assert [case.model for case in lessons] == [None, Nights(7), Nights(1), Nights(8)]


def test_an_arm_identifies_each_body_once():
    asked = []

    def identify(name, body, seed):
        asked.append((name, seed))
        return Nights(round(body["BW"]))

    arm = Arm("identified", gated=False, identify=identify)
    result = run_trial(["everyday", "missed"], arm, "adult#001", days=1, seed=100, keep_models=True)
    assert asked == [("adult#001", 100)]
    assert [trace.model for trace in result.traces] == [Nights(102), Nights(102)]


def test_adaptive_learns_and_repeats_exactly_alone_in_company_and_from_disk(tmp_path):
    options = {"days": 1, "seed": 100, "keep_models": True}
    together = run_trial("everyday", "adaptive", PEOPLE, learn_days=3, checkpoints=tmp_path, **options).traces
    model = together[1].model
    assert model is not None
    alone = run_trial("everyday", "adaptive", PEOPLE[1], models={PEOPLE[1]: model}, **options).traces
    assert_same_traces(alone, together[1:])
    unlearned = run_trial("everyday", "adaptive", PEOPLE[1], **options).traces
    assert unlearned[0].basal_u_per_h.tolist() != alone[0].basal_u_per_h.tolist()
    done = []
    options |= {"learn_days": 3, "checkpoints": tmp_path, "progress": lambda days, _: done.append(days)}
    again = run_trial("everyday", "adaptive", PEOPLE, **options).traces
    assert_same_traces(again, together)
    assert again[1].model.to_json() == model.to_json() and done == [6, 8]


def test_both_plants_give_the_same_trial():
    fast, reference = (
        run_trial("circadian", "constant", "drawn#0012", days=1, seed=100, plant=plant).traces[0]
        for plant in ("fast", "simglucose")
    )
    assert 0 < abs(fast.glucose_mg_dl - reference.glucose_mg_dl).max() < 0.1


class TestResuming:
    SCENARIOS = ("everyday", "paper", "missed")

    def run(self, folder, stop_at=None, **changes):
        done = []

        def progress(days, total):
            done.append(days)
            if days == stop_at:
                raise KeyboardInterrupt

        options = {"patients": PEOPLE, "days": 1, "seed": 100, "checkpoints": folder, "progress": progress}
        traces = run_trial(self.SCENARIOS, "constant", **options | changes).traces
        return traces, done[len(self.SCENARIOS) - 1]  # the person-days that were read back

    def test_an_interrupted_trial_goes_on_where_it_stopped(self, tmp_path):
        with pytest.raises(KeyboardInterrupt):
            self.run(tmp_path, stop_at=6)
        traces, read_back = self.run(tmp_path)
        assert read_back == 4
        assert_same_traces(traces, self.run(None)[0])

    def test_only_work_with_the_same_inputs_is_used_again(self, tmp_path):
        self.run(tmp_path)
        assert self.run(tmp_path, seed=101)[1] == self.run(tmp_path, days=2)[1] == 0
        assert self.run(tmp_path, patients=["adult#002", "child#004"])[1] == 3
        self.SCENARIOS = ("paper", scenario(name="everyday", extends="sensitive"))
        assert self.run(tmp_path)[1] == 2

    def test_a_damaged_checkpoint_is_run_again(self, tmp_path):
        first, _ = self.run(tmp_path)
        cut, emptied, _ = sorted(tmp_path.iterdir())
        cut.write_bytes(cut.read_bytes()[:5000])
        emptied.write_bytes(b"")
        traces, read_back = self.run(tmp_path)
        assert read_back == 2
        assert_same_traces(traces, first)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"days": 0}, "days"),
        ({"days": 366, "patients": "drawn:9999"}, "days"),
        ({"learn_days": -1}, "learn-days"),
        ({"plant": "slow"}, "plant"),
        ({"workers": 0}, "workers"),
        ({"controllers": "pid"}, "controller"),
        ({"controllers": []}, "controller"),
        ({"scenarios": ["paper", scenario(name="paper")]}, "scenario"),
    ],
)
def test_a_wrong_option_is_named(options, field):
    with pytest.raises(InvalidInput) as refusal:
        run_trial(**options)
    assert refusal.value.field == field
