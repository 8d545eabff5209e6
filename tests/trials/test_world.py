import numpy as np
import pytest
from simglucose.sensor.noise_gen import CGMNoise

from controller_core.errors import InvalidInput
from device_adapters.virtual.people import patient_parameters, sensor_parameters
from tests.support.trials import scenario
from trials.cohort import base_patient, select_patients
from trials.draws.sensor import simglucose_error
from trials.runner import run_trial
from trials.scenarios.files import builtin_names, load_scenario
from trials.world import draw_world

ADULT = "adult#001"  # 102 kg, so meals are not scaled


def world(name, days=3, patient=ADULT, seed=100, **options):
    return draw_world(load_scenario(name) if isinstance(name, str) else name, patient, days, seed, **options)


def arrays(drawn):
    return {name: value for name, value in vars(drawn).items() if isinstance(value, np.ndarray)}


def test_therapy_follows_the_protocol():
    therapy, body = world("everyday").therapy, patient_parameters(ADULT)
    assert therapy.basal_u_per_h.values == pytest.approx([body["u2ss"] * body["BW"] / 100])
    assert therapy.max_basal_u_per_h == 4 * therapy.basal_u_per_h.values[0]
    assert (therapy.carb_ratio_g_per_u.values, therapy.isf_mg_dl_per_u.values) == ((10,), (body["CF"],))


def test_paper_has_fixed_meals_misjudged_carbs_and_late_boluses():
    drawn = world("paper", 200)
    eaten = drawn.carbs_g.nonzero()[0]
    assert (eaten[:3] / 12).tolist() == [6, 12, 19]
    assert drawn.carbs_g[eaten[:3]].tolist() == [40, 100, 60]
    assert (drawn.announced_g[eaten] / drawn.carbs_g[eaten]).std() == pytest.approx(0.3, abs=0.03)
    np.testing.assert_array_equal(drawn.bolused_g[4:], drawn.announced_g[:-4])


def test_everyday_meals_vary_as_stated_and_scale_with_weight():
    drawn = world("everyday", 200)
    assert drawn.carbs_g.sum() / 200 == pytest.approx(185 + 0.9 * 17.5, rel=0.03)
    assert drawn.corrects.sum() == 600
    assert 5 * drawn.corrects.reshape(200, -1).argmax(axis=1).std() == pytest.approx(45, rel=0.15)
    child = world("paper", 1, "child#001")
    assert child.carbs_g.sum() == pytest.approx(200 * child.body["BW"] / 70)


def test_the_standard_scenarios_differ_from_everyday_in_one_thing():
    everyday, missed, fasting = world("everyday", 100), world("missed", 100), world("fasting")
    np.testing.assert_array_equal(missed.carbs_g, everyday.carbs_g)
    assert missed.announced_g.sum() / everyday.announced_g.sum() == pytest.approx(0.5, abs=0.07)
    assert (fasting.carbs_g.reshape(3, -1).sum(axis=1) > 0).tolist() == [True, False, True]
    assert not fasting.announced_g.any() and not fasting.bolused_g.any()
    assert set(world("sensitive").insulin_effect) == {1.3} and set(world("resistant").insulin_effect) == {0.7}
    hours = np.arange(3 * 288) / 12
    assert world("circadian").insulin_effect == pytest.approx(1 + 0.3 * np.sin(2 * np.pi * (hours - 10) / 24))


@pytest.mark.parametrize("name", builtin_names())
def test_a_longer_trial_begins_with_the_same_days(name):
    short, long = arrays(world(name, 2)), arrays(world(name, 5))
    for key, values in short.items():
        np.testing.assert_array_equal(values, long[key][: 2 * 288], key)


def test_seeds_people_and_learning_days_have_their_own_draws():
    others = ({}, {"seed": 101}, {"patient": "adult#002"}, {"learning": True})
    assert len({world("everyday", **options).sensor_error_mg_dl[50] for options in others}) == 4


def test_the_people_seed_fixes_bodies_and_settings_only():
    first, again = world("varied-everyday"), world("varied-everyday", seed=101, people_seed=100)
    assert (first.body, first.therapy) == (again.body, again.therapy)
    assert first.carbs_g.sum() != again.carbs_g.sum()
    assert world("varied-everyday", seed=101).body != first.body


def test_the_sensor_error_is_simglucoses_for_the_same_draws():
    model = sensor_parameters("GuardianRT")
    noise = CGMNoise(model, seed=7)
    ours = simglucose_error(np.random.RandomState(7).randn(111), model)
    assert ours[:300] == pytest.approx([next(noise) for _ in range(300)], abs=1e-9)


def test_the_rough_sensor_has_more_jitter_and_some_gaps():
    smooth, rough = world("everyday", 60), world("varied-everyday", 60)
    jitter = [np.median(abs(np.diff(drawn.sensor_error_mg_dl, 2))) for drawn in (smooth, rough)]
    assert jitter[1] > 1.3 * jitter[0]
    assert 0.01 < rough.sensor_silent.mean() < 0.1 and not smooth.sensor_silent.any()


def test_drawn_people_differ_and_start_at_steady_state():
    for trace in run_trial(scenario(), "constant", "drawn:32", days=1, seed=100).traces:
        base = patient_parameters(base_patient(trace.patient))
        assert trace.therapy.isf_mg_dl_per_u.values[0] != base["CF"]
        assert trace.glucose_mg_dl == pytest.approx(base["Gb"], abs=0.1)


def test_wrong_settings_stay_within_their_stated_error():
    wrong = scenario(therapy={"isf_error_percent": 30, "basal_factor": 1.2})
    pairs = [
        (world(wrong, 1, name).therapy, world("paper", 1, name).therapy) for name in select_patients("adults")
    ]
    ratios = [given.isf_mg_dl_per_u.at(0) / right.isf_mg_dl_per_u.at(0) for given, right in pairs]
    assert 0.7 <= min(ratios) < 0.95 and 1.05 < max(ratios) <= 1.3
    assert pairs[0][0].basal_u_per_h.at(0) == pytest.approx(1.2 * pairs[0][1].basal_u_per_h.at(0))


def test_sensitivity_follows_its_schedule_and_exercise_fades():
    periods = [{"start": "08:00", "factor": 1}, {"start": "04:00", "factor": 0.5}]
    exercise = {"time": "17:00", "duration_min": 60, "factor": 3, "fade_min": 60, "announced": True}
    drawn = world(scenario(sensitivity={"schedule": periods}, exercise=[exercise]), 1)
    at = drawn.insulin_effect
    assert [at[12 * hour] for hour in (0, 4, 8, 16, 17)] == [1, 0.5, 1, 1, 3]
    assert at[12 * 19 - 1] == pytest.approx(1 + 2 / np.e)
    assert drawn.exercise_min[12 * 16] == drawn.exercise_min.sum() == 120


def test_pump_noise_has_its_bias_and_spread():
    absorbed = world(scenario(pump={"noise_sd_percent": 10, "bias_percent": -5}), 10).absorbed
    assert (absorbed.mean(), absorbed.std()) == pytest.approx((0.95, 0.1), abs=0.01)


def test_patients_are_chosen_by_group_name_or_number():
    assert [len(select_patients(group)) for group in ("all", "children", "drawn:45")] == [30, 10, 45]
    assert select_patients(" Child#002, adult#001,child#002,") == ("child#002", "adult#001")
    for wrong in ("adult#011", "drawn:0", "drawn:10000", "drawn#0000", " ,"):
        with pytest.raises(InvalidInput, match="patients"):
            select_patients(wrong)
