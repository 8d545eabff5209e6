"""The references here are written in the papers' own units, and integrated by SciPy."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from controller_core.decide import propose_many
from controller_core.errors import InvalidInput
from controller_core.numerics import jax
from tests.support.trials import assert_same_traces, scenario
from trials.arms import Arm
from trials.cohort import select_patients
from trials.paper.experiments import Experiments, simulations
from trials.plants import hovorka, kanderian, make_plant
from trials.runner import run_trial
from trials.scenarios.files import builtin_names, load_scenario
from trials.world import draw_world

PLANTS = {"hovorka": hovorka, "kanderian": kanderian}
each_plant = pytest.mark.parametrize("plant", PLANTS)


def worlds(plant, patients="all", name="everyday", seed=100):
    play = load_scenario(name) if isinstance(name, str) else name
    return [draw_world(play, one, 1, seed, plant=plant) for one in select_patients(patients, plant)]


def stepped(plant, body, inputs):
    people, glucose = make_plant(plant, [body]), []
    for step in inputs:
        people.step([step])
        glucose += people.glucose_mg_dl()
    return np.array(glucose)


def gut_g_per_min(minute, meals, peak_min):
    return sum(g * (minute - at) * np.exp((at - minute) / peak_min) / peak_min**2 for at, g in meals)


def hovorka_slopes(minute, state, p, u_per_min, meals, effect):
    """In mmol, mU and litres for the whole body."""
    s1, s2, insulin, x1, x2, x3, q1, q2, sensed = state
    kg = p["BW"]
    litres = p["VG"] * kg / 1000
    mmol_l = q1 / litres
    f01 = p["F01"] * kg / 1000 * (1 if mmol_l >= 4.5 else mmol_l / 4.5)
    renal = 0.003 * (mmol_l - 9) * litres if mmol_l >= 9 else 0
    gut = p["AG"] * gut_g_per_min(minute, meals, 1 / p["km"]) / 0.18016
    return [
        1000 * u_per_min - s1 * p["ka"],
        (s1 - s2) * p["ka"],
        s2 * p["ka"] / (p["VI"] * kg / 1000) - p["ke"] * insulin,
        -p["ka1"] * x1 + p["St"] * p["ka1"] * effect * insulin,
        -p["ka2"] * x2 + p["Sd"] * p["ka2"] * effect * insulin,
        -p["ka3"] * x3 + p["Se"] * p["ka3"] * effect * insulin,
        -f01 - x1 * q1 + p["k12"] * q2 - renal + gut + max(p["EGP0"] * kg / 1000 * (1 - x3), 0),
        x1 * q1 - (p["k12"] + x2) * q2,
        (18.016 * mmol_l - sensed) / 15,
    ]


def kanderian_slopes(minute, state, p, u_per_min, meals, effect):
    under_skin, plasma, action, glucose, sensed = state
    appearance = 1000 * gut_g_per_min(minute, meals, p["taum"]) / p["VG"]
    return [
        -under_skin / p["tau1"] + 1e6 * u_per_min / (p["tau1"] * p["CI"]),
        (under_skin - plasma) / p["tau2"],
        -p["p2"] * action + p["p2"] * p["SI"] * effect * plasma,
        -(p["GEZI"] + action) * glucose + p["EGP"] + appearance,
        (glucose - sensed) / 10,
    ]


def integrated(plant, body, inputs):
    """It finds its own first state, by weeks of scheduled basal from an empty body."""
    slopes, size = (hovorka_slopes, 9) if plant == "hovorka" else (kanderian_slopes, 5)

    def after(span, state, *arguments):
        return solve_ivp(slopes, span, state, "LSODA", args=(body, *arguments), rtol=1e-8, atol=1e-10).y[
            :, -1
        ]

    state, meals, glucose = after((-60_000, 0), np.zeros(size), body["basal_u_per_h"] / 60, [], 1), [], []
    for index, (insulin_u, carbs_g, effect) in enumerate(inputs):
        meals += [(5 * index, carbs_g)] * (carbs_g > 0)
        state = after((5 * index, 5 * index + 5), state, insulin_u / 5, meals, effect)
        glucose.append(state[-1])
    return np.array(glucose)


@each_plant
def test_glucose_agrees_with_an_independent_integration(plant):
    everyone = []
    for world in worlds(plant):
        body, inputs = world.body, []
        for index in range(168):  # an unbolused meal, an overdose, and basal from none to triple
            basal_u = (1, 3, 0, 0.5)[index // 12 % 4] * body["basal_u_per_h"] / 12
            bolus_u = (index == 60) * 200 / body["CR"]
            inputs.append(
                (basal_u + bolus_u, {6: 110.0, 9: 15.0}.get(index, 0.0), 1 + 0.3 * np.sin(index / 20))
            )
        everyone.append(integrated(plant, body, inputs))
        np.testing.assert_allclose(stepped(plant, body, inputs), everyone[-1], atol=0.01, rtol=0)
    assert np.min(everyone) < 54 and np.max(everyone) > 300


@each_plant
def test_settings_are_those_that_a_clinic_would_give(plant):
    for world in worlds(plant, "adult#004,drawn:12"):
        settings = world.therapy.to_json()
        basal, ratio = settings["basal_u_per_h"], settings["carb_ratio_g_per_u"]
        resting = [(basal / 12, 0.0, 1.0)] * 143
        np.testing.assert_allclose(stepped(plant, world.body, resting), 120, atol=1e-6)
        right, stronger = (
            stepped(plant, world.body, [(basal / 12 + share * 60 / ratio, 60.0, 1.0), *resting]).min()
            for share in (1, 1.01)
        )
        assert stronger < 95 < right
        assert settings["isf_mg_dl_per_u"] == pytest.approx(1800 / (24 * basal + 200 / ratio))
        assert settings["max_basal_u_per_h"] == pytest.approx(4 * basal)
        assert 0.3 <= basal <= 2.5


@each_plant
def test_named_people_are_fixed_and_drawn_ones_follow_the_seed(plant):
    def weights(patients, name, seed):
        return {world.body["BW"] for world in worlds(plant, patients, name, seed)}

    named = "adult#001,adult#002"
    assert weights(named, "everyday", 100) == weights(named, "everyday", 101)
    drawn = [("drawn:2", "everyday", 100), ("drawn:2", "everyday", 101), (named, "varied-everyday", 100)]
    assert len(weights(named, "everyday", 100).union(*(weights(*each) for each in drawn))) == 8
    with pytest.raises(InvalidInput, match="ten adults"):
        draw_world(load_scenario("everyday"), "child#001", 1, 100, plant=plant)


@each_plant
def test_every_scenario_runs_and_a_person_does_not_depend_on_the_cohort(plant):
    result = run_trial(builtin_names(), "constant", "drawn#0017", days=1, seed=100, plant=plant)
    mean = {trace.scenario: trace.glucose_mg_dl.mean() for trace in result.traces}
    assert all(20 < each < 1000 for each in mean.values())
    assert mean["sensitive"] < mean["everyday"] < min(mean["resistant"], mean["blocked"], mean["unannounced"])
    together = run_trial("everyday", "constant", "drawn:17", days=1, seed=100, plant=plant)
    assert_same_traces(together.traces[-1:], result.select("everyday"))


@each_plant
def test_a_scenario_and_the_papers_experiments_set_the_first_glucose(plant):
    (world,) = worlds(plant, "adult#003", scenario(physiology={"initial_glucose_mg_dl": 250}))
    assert make_plant(plant, [world.body]).glucose_mg_dl() == [pytest.approx(250)]
    plan = Experiments(lowest_start_mg_dl=200, highest_start_mg_dl=201, sensor_noise=False)
    assert 200 <= next(simulations("adult#003", world.body, plan, 100)).signals[0][0] <= 201


@each_plant
def test_the_largest_doses_leave_glucose_finite_and_positive(plant):
    for world in worlds(plant):
        glucose = stepped(plant, world.body, [(103.0, 0.0, 5.0)] * 100)
        assert 0 <= glucose.min() < 10 and glucose.max() < 121


@each_plant
def test_the_step_is_differentiable(plant):
    equations = PLANTS[plant]
    first, parameters = equations.pack([world.body for world in worlds(plant, "drawn:2")])

    @jax.jit
    @jax.value_and_grad
    def after_two_hours(insulin_u):
        def advance(state, carbs_g):
            return equations.step(state, parameters, insulin_u, carbs_g, 1.0), None

        return equations.glucose_mg_dl(
            jax.lax.scan(advance, first, 40.0 * np.eye(24)[3])[0], parameters
        ).sum()

    rise = float(after_two_hours(0.1001)[0] - after_two_hours(0.0999)[0])
    assert float(after_two_hours(0.1)[1]) == pytest.approx(rise / 0.0002, rel=1e-3)
    assert rise < 0


@each_plant
def test_a_controller_cannot_tell_bodies_apart_but_by_their_readings(plant):
    """With the sensor stuck, a body that differs only out of sight gives the very same cases."""
    stuck = {"faults": [{"kind": "stuck", "time": "00:00", "duration_min": 1440}], "extends": "everyday"}
    seen = []

    def watching(participants):
        seen.append([participants])
        return lambda cases: seen[-1].append(pickle.dumps(cases)) or propose_many(cases)

    plays = [scenario(name=f"times {by}", sensitivity={"factor": by}, **stuck) for by in (0.5, 2)]
    weak, strong = run_trial(plays, Arm("spy", proposer=watching), "adult#001", days=1, plant=plant).traces
    assert weak.glucose_mg_dl.mean() > strong.glucose_mg_dl.mean() + 30
    assert len(seen[0]) == 289 and seen[0] == seen[1]
