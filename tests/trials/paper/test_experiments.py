from itertools import islice

import numpy as np
import pytest

from controller_core.errors import InvalidInput
from controller_core.paper.narx import Orders, points_of
from device_adapters.virtual.people import patient_parameters
from trials.paper.experiments import Experiments, simulations
from trials.paper.identify import Recipe, recordings

BODY = patient_parameters("adult#001")


def simulated(seed=100, **changes):
    return list(islice(simulations("adult#001", BODY, Experiments(**changes), seed), 16))


def test_the_simulations_cover_the_ranges_and_more_basal_lowers_glucose():
    episodes = simulated(meals_per_day=0, sensor_noise=False, simulation_h=3)
    starts, ends = np.array([(each.glucose_mg_dl[0], each.glucose_mg_dl[-1]) for each in episodes]).T
    basal = np.array([each.basal_pmol_min[0] for each in episodes])
    assert (np.histogram(starts, 4, (70, 300))[0] == 4).all() and (
        np.histogram(basal, 4, (0, 500))[0] == 4
    ).all()
    _, per_start, per_basal = np.linalg.lstsq(np.column_stack((np.ones(16), starts, basal)), ends)[0]
    assert per_start > 0.1 and per_basal < -0.02


def test_sensor_noise_is_in_the_record_and_readings_out_of_range_are_not():
    noisy, exact = simulated(meals_per_day=0), simulated(meals_per_day=0, sensor_noise=False)
    errors = [a.glucose_mg_dl[:20] - b.glucose_mg_dl[:20] for a, b in zip(noisy, exact, strict=True)]
    assert 5 < np.std(errors) < 20
    overdosed = simulated(highest_basal_pmol_min=3000)
    assert min(map(len, overdosed)) < 72 and all(each.glucose_mg_dl.min() > 39 for each in overdosed)


def test_the_record_holds_the_misjudged_carbohydrate():
    told = np.concatenate(
        [each.carbs_g for each in simulated(meals_per_day=12, smallest_meal_g=50, largest_meal_g=50)]
    )
    assert told[told > 0].std() == pytest.approx(15, rel=0.3)


def test_recordings_have_the_points_asked_for_and_validation_is_separate():
    recipe = Recipe.from_assignments(["points=300", "validation-days = 1"])
    data, validation = recordings("adult#001", BODY, 100, recipe)
    assert len(points_of(data, Orders()).outputs) == 300 and sum(map(len, validation)) == 288
    assert not {each.basal_pmol_min[0] for each in data} & {each.basal_pmol_min[0] for each in validation}
    again, other = (recordings("adult#001", BODY, seed, recipe)[0][0].glucose_mg_dl[0] for seed in (100, 101))
    assert again == data[0].glucose_mg_dl[0] != other


def test_settings_are_read_as_people_type_them():
    recipe = Recipe.from_assignments(
        ["orders=[3, 6, 2]", "online=True", "insulin_curve=polynomial", "part_starts_h=6"]
    )
    assert (recipe.fit.orders, recipe.fit.part_starts_h) == ((3, 6, 2), (6,))
    assert (recipe.settings.online, recipe.settings.insulin_curve) == (True, "polynomial")


@pytest.mark.parametrize(
    ("assignment", "reason"),
    [
        ("basal_wieght=1", "did you mean basal_weight"),
        ("online", "write online=VALUE"),
        ("online=1", "must be true or false"),
        ("points=5000.5", "needs a whole number from 100 to 8000"),
        ("basal_weight=nan", "basal_weight: needs a number"),
        ("orders=5,9", "needs three values"),
        ("holder_exponents=1,1,0", "holder_exponents: needs a number"),
        ("holder_lower_bounds=11,1,1", "must not be over"),
        ("part_starts_h=11,4", "rising hours"),
        ("zone_low_mg_dl=150", "must not decrease"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(assignment, reason):
    with pytest.raises(InvalidInput, match=reason):
        Recipe.from_assignments([assignment])
