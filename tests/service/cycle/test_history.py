"""The history handed to the controller: the same live, after a restart, and in a replay."""

import random

import pytest

from controller_core.records import Boluses, History, Override, PastTherapy, Readings, TempBasals
from controller_core.therapy import Therapy
from service.replay import case_at, replay
from service.times import EARLIEST_S, LATEST_S
from tests.support.service import (
    START_S,
    THERAPY,
    at,
    close_the_loop,
    fetch,
    in_process,
    reading,
    send,
    stamp,
)


def plain(history):
    return {name: part.rows() if hasattr(part, "rows") else part for name, part in vars(history).items()}


def test_it_is_what_a_trial_would_build(api, propose):
    cases = propose(2.0)
    close_the_loop(api)
    send(api, "/bolus", {"time": stamp(10), "units": 1}, 10)
    send(api, "/delivery", {"time": stamp(10), "rate_u_per_h": 2, "duration_min": 30}, 10)
    send(api, "/override", {"kind": "exercise", "duration_min": 30}, 15)
    api.put("/therapy", json={**THERAPY, "basal_u_per_h": 0.9}, headers=at(15))
    send(api, "/cgm-reading", reading(15), 15)
    expected = History(
        readings=Readings.from_rows(
            (START_S + 60 * minute, reading(minute)["glucose"]) for minute in (0, 5, 10, 15)
        ),
        boluses=Boluses.from_rows([(START_S + 600, 1)]),
        deliveries=TempBasals.from_rows([(START_S + 600, 2, 30)]),
        commands=TempBasals.from_rows([(START_S, 1, 30), (START_S + 600, 2, 30)]),
        overrides=(Override("exercise", START_S + 900, START_S + 2700),),
        past_therapies=(PastTherapy(START_S + 900, Therapy.from_json(THERAPY)),),
    )
    assert plain(cases[-1].history) == plain(expected)
    assert [item["superseded"] for item in fetch(api, "/history")["decisions"]] == [
        False,
        True,
        False,
        True,
        True,
        False,
    ]


def random_request(draw, api, minute, number):
    past = stamp(minute - draw.choice([0, 0, 3, 200, 1555, 1600, 3100]))
    kind = draw.choice(
        ["reading"] * 5 + ["late", "meal", "bolus", "delivery", "delete", "override", "therapy"]
    )
    method, route, body = {
        "reading": ("POST", "/cgm-reading", [reading(minute - back) for back in (0, 10, 5)]),
        "late": ("POST", "/cgm-reading", {"time": past, "glucose": draw.randint(100, 200)}),
        "meal": ("POST", "/meal", {"time": draw.choice([past, stamp(minute + 60)]), "carbs_g": number}),
        "bolus": ("POST", "/bolus", {"time": past, "units": 1, "id": f"b{number}"}),
        "delivery": ("POST", "/delivery", {"time": past, "rate_u_per_h": number % 3, "duration_min": 1400}),
        "delete": (
            "DELETE",
            draw.choice(
                [
                    "/override",
                    *(f"/bolus/{b['id']}" for b in fetch(api, "/history", only="boluses")["boluses"]),
                ]
            ),
            None,
        ),
        "override": ("POST", "/override", {"kind": "exercise", "duration_min": draw.choice([10, 1400])}),
        "therapy": ("PUT", "/therapy", {**THERAPY, "basal_u_per_h": 0.5 + number / 100}),
    }[kind]
    assert api.request(method, route, json=body, headers=at(minute)).is_success


def test_memory_and_database_agree_whichever_worker_is_asked(tmp_path, database, propose):
    cases, draw, minute = propose(lambda case: len(case.history.commands) % 4), random.Random(1), 0
    with in_process(tmp_path, database=database) as one, in_process(tmp_path, database=database) as other:
        one.put("/therapy", json=THERAPY, headers=at(0))
        for number in range(150):
            minute += draw.choice([0, 0, 5, 5, 5, 60, 300, -1])
            random_request(draw, one if draw.random() < 0.85 else other, minute, number)
        store, live = one.app.state.service.store, list(cases)
        made = fetch(one, "/history")["decisions"]
        assert len(made) == len(live) > 90 and minute > 4000
        with store.read("default") as reader:
            for decision, case in zip(made, live, strict=True):
                again = case_at(reader._replace(revision=int(decision["id"])), None, case.now_s)
                assert (plain(again.history), again.therapy) == (plain(case.history), case.therapy)
        assert [item.differences for item in replay(store, "default", EARLIEST_S, LATEST_S)] == [{}] * len(
            made
        )


@pytest.mark.parametrize("every_min", [1, 3, 5, 15])
def test_the_order_of_arrival_does_not_matter(api, every_min):
    draw = random.Random(every_min)
    times = [minute + draw.uniform(-0.2, 0.2) for minute in range(1, 60, every_min) if minute != 16]
    records = [(time, "/cgm-reading", reading(time, 150 + int(time) // 2)) for time in times]
    records += [
        (20, "/meal", {"time": stamp(20), "carbs_g": 30}),
        (22, "/bolus", {"time": stamp(22), "units": 2}),
    ]
    results = []
    for order in (sorted(records, key=lambda item: item[0]), draw.sample(records * 2, 2 * len(records))):
        api.params = {"patient": f"order-{every_min}-{len(results)}"}
        api.put("/therapy", json={**THERAPY, "controller": "adaptive", "advisory": True}, headers=at(0))
        now = 0
        for time, route, body in order:
            send(api, route, body, now := max(now, time))
        command = send(api, "/cgm-reading", reading(61, 181), 61)
        assert command["mode"] == "closed_loop"
        results.append(({**command, "id": ""}, fetch(api, "/forecast")["mean_mg_dl"]))
    assert results[0] == results[1]


def test_the_window_in_memory_stays_small(api):
    for hour in range(0, 100, 2):
        close_the_loop(api, 60 * hour + 10)
    history = api.app.state.service.loop.states.get(api.params["patient"]).history
    assert len(history.commands) <= 15 and len(history.readings) <= 45
