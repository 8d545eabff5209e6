import numpy as np
import pytest

from controller_core.numerics import jax
from device_adapters.virtual.people import patient_names, patient_parameters
from trials.plants import make_plant
from trials.plants.fast import glucose_mg_dl, pack, step

BODIES = [patient_parameters(name) for name in patient_names()]
MEALS_G = {6: 62.0, 7: 11.0, 60: 100.0, 100: 17.5}


def glucose(plant_name, bodies, steps):
    """Meals that overlap, boluses for some, basal from none to triple, and a changing effect of insulin."""
    plant, rows = make_plant(plant_name, bodies), []
    for index in range(steps):
        carbs_g, effect = MEALS_G.get(index, 0.0), 1 + 0.3 * np.sin(index / 20)
        basal, bolused_g = (1, 3, 0, 0.5)[index // 12 % 4], carbs_g * (index < 100)
        plant.step(
            [(basal * b["u2ss"] * b["BW"] / 1200 + bolused_g / b["CR"], carbs_g, effect) for b in bodies]
        )
        rows.append(plant.glucose_mg_dl())
    return np.array(rows)


def test_all_30_people_stay_within_a_tenth_of_simglucose():
    fast, reference = glucose("fast", BODIES, 144), glucose("simglucose", BODIES, 144)
    assert reference.shape[1] == 30
    assert reference.min() < 54 and reference.max() > 300
    assert abs(fast - reference).max() < 0.1


def test_a_person_is_the_same_to_the_bit_in_any_cohort():
    together = glucose("fast", BODIES, 72)
    np.testing.assert_array_equal(glucose("fast", BODIES[:12:-1], 72), together[:, :12:-1])
    np.testing.assert_array_equal(glucose("fast", BODIES[21:22], 72), together[:, 21:22])


def test_the_step_has_the_gradient_that_differences_give():
    first, parameters = pack(BODIES[10:12])

    def after_two_hours(insulin_u):
        def advance(state, carbs_g):
            return step(state, parameters, insulin_u, carbs_g, 1.0), None

        return glucose_mg_dl(jax.lax.scan(advance, first, 40.0 * np.eye(24)[3])[0], parameters).sum()

    measure = jax.jit(jax.value_and_grad(after_two_hours))
    slope = float(measure(0.2)[1])
    assert slope < 0
    assert slope == pytest.approx(float(measure(0.2001)[0] - measure(0.1999)[0]) / 0.0002, rel=1e-4)
