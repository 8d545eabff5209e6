"""simglucose's controllers in our trials, and ours in simglucose's loop."""

import sys
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from simglucose.actuator.pump import InsulinPump
from simglucose.controller.base import Controller
from simglucose.patient.t1dpatient import T1DPatient
from simglucose.sensor.cgm import CGMSensor
from simglucose.simulation.env import T1DSimEnv
from simglucose.simulation.scenario import CustomScenario
from simglucose.simulation.sim_engine import SimObj

from controller_core.errors import InvalidInput
from device_adapters.virtual.people import patient_parameters
from tests.support.trials import scenario
from trials.arms import arm_named
from trials.runner import run_trial
from trials.simglucose_controller import ChokiController

MINE = """
from simglucose.controller.base import Action, Controller

seen = []

class Steady(Controller):
    def policy(self, observation, reward, done, **info):
        seen.append((observation.CGM, info))
        print("thinking")
        return Action(basal=0.02, bolus=0)

class Broken(Controller):
    def policy(self, observation, reward, done, **info):
        return 1 / 0

class Peeking(Controller):
    def policy(self, observation, reward, done, **info):
        return Action(basal=info["patient_state"][3], bolus=0)

class Needy(Controller):
    def __init__(self, gain): ...
"""
MEAL = scenario(meals=[{"time": "01:00", "carbs_g": 60}, {"time": "03:00", "carbs_g": 30}])


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "my_controllers.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("my_controllers", None)


def trace(controller):
    return run_trial(MEAL, controller, "adult#001", days=1, seed=100).traces[0]


def test_the_basal_bolus_controller_doses_as_the_protocols_person_does():
    theirs, ours = trace("simglucose.controller.basal_bolus_ctrller:BBController"), trace("constant")
    assert theirs.bolus_u.sum() > 9
    assert theirs.bolus_u == pytest.approx(ours.bolus_u)
    assert theirs.glucose_mg_dl == pytest.approx(ours.glucose_mg_dl)


def test_a_users_controller_sees_no_truth_and_prints_aside(mine, capsys):
    steady = trace("my_controllers:Steady")
    readings, infos = zip(*sys.modules["my_controllers"].seen, strict=True)
    assert list(readings) == [info["bg"] for info in infos] == steady.sensor_mg_dl.tolist()
    assert (infos[12]["meal"], infos[12]["sample_time"], infos[12]["time"].hour) == (12, 5, 1)
    assert np.isnan(infos[0]["patient_state"]).all()
    assert set(steady.basal_u_per_h) == {1.2} and not steady.bolus_u.any()
    assert capsys.readouterr().out == ""
    assert trace(arm_named("my_controllers.py:Steady", person_boluses=True)).bolus_u[12] >= 6


@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        ("absent_module:Thing", "No module named 'absent_module'"),
        ("my_controllers:Absent", "has no attribute 'Absent'"),
        ("my_controllers:Needy", "argument: 'gain'"),
        ("fractions:Fraction", "no policy method"),
        ("my_controllers:Broken", "division by zero (my_controllers.py, line 14)"),
        ("my_controllers:Peeking", "no true patient_state"),
    ],
)
def test_a_controller_that_cannot_run_is_explained(mine, reference, expected):
    with pytest.raises(InvalidInput) as refusal:
        trace(reference)
    assert expected in str(refusal.value)


def simulate(controller, sensor):
    body = patient_parameters("adult#001")
    state = np.array([body[f"x0_{index}"] for index in range(1, 14)])
    patient = T1DPatient(SimpleNamespace(Name="adult#001", **body), init_state=state)
    meals = CustomScenario(datetime.fromisoformat("2026-01-05T21:00"), [(1, 60)])
    environment = T1DSimEnv(
        patient, CGMSensor.withName(sensor, seed=100), InsulinPump.withName("Insulet"), meals
    )
    simulation = SimObj(environment, controller, timedelta(hours=5), animate=False)
    simulation.simulate()
    return simulation.results()


@pytest.mark.parametrize("sensor", ["GuardianRT", "Dexcom"])
def test_ours_runs_in_simglucoses_own_loop_and_lowers_an_unbolused_meal(sensor):
    controller = ChokiController(boluses=False)
    assert isinstance(controller, Controller)
    adaptive = simulate(controller, sensor)
    constant = simulate(ChokiController(controller="constant", boluses=False), sensor)
    assert adaptive.BG.iloc[-1] < constant.BG.iloc[-1] - 20 and adaptive.BG.min() > 70
    assert 60 * adaptive.insulin.max() <= 4 * 1.268


def test_ours_boluses_for_the_person_and_forgets_on_reset():
    controller = ChokiController(controller="constant")
    first, second = simulate(controller, "GuardianRT"), simulate(controller, "GuardianRT")
    assert 5 * first.insulin.max() >= 60 / 10
    assert first.equals(second)
