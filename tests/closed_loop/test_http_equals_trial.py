"""What a trial measures is what the service does: the same person gets the same commands both ways."""

from dataclasses import replace

import numpy as np
import pytest

from choki.virtual.enrolment import enrol
from choki.virtual.person import VirtualPerson
from choki.virtual.simulated import steps_over_http
from controller_core.decide import learn
from controller_core.predictor.model import day_one_model
from controller_core.predictor.parameters import values_of
from controller_core.therapy import Schedule
from device_adapters.client import ServiceClient
from tests.support.service import TOKEN, Server
from trials.arms import arm_named
from trials.loop import live
from trials.results import MODES, STEPS_PER_DAY
from trials.scenarios.files import scenario_from_dict
from trials.world import draw_world

EVENTFUL = {
    "extends": "everyday",
    "exercise": [{"time": "17:00", "duration_min": 45, "announced": True}],
    "needs": [{"time": "12:00", "duration_min": 400, "insulin_percent": 70, "announced": True}],
    "rescue": {"below_mg_dl": 100, "carbs_g": 5, "wait_min": 360, "announced": True, "treats_low": True},
    "faults": [
        {"kind": "dropout", "time": "05:00", "duration_min": 45},
        {"kind": "dropout", "time": "02:00", "duration_min": 10},
        {"kind": "link", "time": "08:00", "duration_min": 60},
        {"kind": "spike", "time": "11:00", "duration_min": 10, "size_mg_dl": 90},
        {"kind": "compression", "time": "15:00", "duration_min": 30, "size_percent": 60},
    ],
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    # A busy test machine must not turn a decision into a fallback.
    with Server(tmp_path_factory.mktemp("service"), env={"CHOKI_DEADLINE_S": "60"}) as server:
        yield server


def test_an_eventful_day_and_the_hours_after_a_night_of_learning(server):
    world = draw_world(scenario_from_dict(EVENTFUL), "adolescent#003", days=2, seed=100)
    basal = world.therapy.basal_u_per_h.values[0]
    schedule = Schedule.from_json(
        "basal", [{"start": "04:10", "value": basal}, {"start": "20:00", "value": 0.8 * basal}]
    )
    steps = STEPS_PER_DAY + 36
    world = replace(
        world, therapy=replace(world.therapy, basal_u_per_h=schedule), carbs_g=world.carbs_g[:steps]
    )

    # Both start from a poor model, so that a stored one is at work whether or not the night replaces it.
    poor, nights = replace(day_one_model(), values=values_of(0.4)), []

    def learner(case):
        nights.append(learn(*case))
        return nights[-1]

    (wearer,) = live([world], replace(arm_named("adaptive"), learner=learner), [poor], learning=True)
    trial = wearer.trace("trial")
    person = VirtualPerson(world, plant="fast")
    with ServiceClient(server.url, TOKEN) as client:
        enrol(client, world.therapy)
        client.request("PUT", "/model", poor.to_json())
        commands = [step.command for step in steps_over_http(person, client)]
        model = client.request("GET", "/model")

    expected = [
        None if lost else (rate, MODES[mode], trial.reason_codes[reason])
        for lost, rate, mode, reason in zip(
            world.link_lost[:steps], trial.commanded_u_per_h.tolist(), trial.mode, trial.reason, strict=True
        )
    ]
    assert [
        command and (command.rate_u_per_h, command.mode, command.reason_code) for command in commands
    ] == expected
    np.testing.assert_allclose(person.trace("http").glucose_mg_dl, trial.glucose_mg_dl, atol=1e-6)
    assert model["last_learning"]["reason"] == pytest.approx(nights[0].reason.to_json())
    assert len(set(trial.commanded_u_per_h)) > 30
    assert set(trial.mode) == set(range(len(MODES)))
