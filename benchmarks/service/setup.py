"""What the service benchmarks share: a simulated person's records, databases filled with them, a client."""

import json
import time
from functools import cache
from http.client import HTTPConnection
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import insert

from controller_core.decide import decide, learn
from controller_core.decision import LEARNING_WINDOW_S, STEP_S, Decision, Model
from controller_core.records import Boluses, History, Meals, Readings, TempBasals
from controller_core.therapy import Therapy
from service.store import decisions, models, tables
from service.store.record import records_of
from service.store.store import Store
from service.times import format_time
from trials.arms import arm_named
from trials.loop import live
from trials.scenarios.files import load_scenario
from trials.world import START_S, draw_world

SIMULATED_DAYS = 14
PERIOD_S = SIMULATED_DAYS * 86400.0
NOW_S = START_S + 400 * 86400.0  # where stored history ends and the benchmarks begin


class Person(NamedTuple):
    """Two closed-loop weeks of adult#001, repeated for as long as is needed."""

    weeks: History
    therapy: Therapy

    def between(self, start_s: float, end_s: float) -> History:
        def repeated(kind: Any, columns: Any) -> Any:
            turns = range(int((start_s - START_S) // PERIOD_S), int((end_s - START_S) // PERIOD_S) + 1)
            rows = [(time_s + turn * PERIOD_S, *rest) for turn in turns for time_s, *rest in columns.rows()]
            return kind.from_rows(rows).between(start_s, end_s - 1)

        kinds = (Readings, Meals, Boluses, TempBasals, TempBasals)
        return History(*map(repeated, kinds, vars(self.weeks).values()))

    def glucose_mg_dl(self, time_s: float) -> float:
        readings = self.weeks.readings
        return float(
            np.interp(START_S + (time_s - START_S) % PERIOD_S, readings.time_s, readings.glucose_mg_dl)
        )


@cache
def person() -> Person:
    world = draw_world(load_scenario("everyday"), "adult#001", SIMULATED_DAYS, 100)
    (wearer,) = live([world], arm_named("adaptive"))
    ledger = wearer.ledger
    logs = (ledger.readings, ledger.meals, ledger.boluses, ledger.deliveries, ledger.commands)
    return Person(History(*(log.all() for log in logs)), wearer.therapy)


@cache
def _learned() -> tuple[Model, Decision]:
    history = person().between(NOW_S - LEARNING_WINDOW_S, NOW_S)
    model = learn(history, person().therapy, None, NOW_S).model
    assert model is not None
    return model, decide(history, person().therapy, model, NOW_S - STEP_S)


def fill(store: Store, patient: str, days: float) -> None:
    """That many days of records and full-size decisions, and a model learned from four weeks."""
    (model, decision), history = _learned(), person().between(NOW_S - days * 86400, NOW_S)
    packed = models.pack(model)
    with store.write(patient, create=True) as write:
        write.set_therapy(person().therapy, "benchmark", 0.0, 0.0)
        write.set_model(packed, NOW_S)
        write.add(records_of(history))
        row = {**decisions.pack(decision, 0, packed.id)._asdict(), "patient": patient}
        del row["revision"]
        rows = [
            {**row, "added": added, "time_s": time_s, "rate_u_per_h": rate}
            for added, (time_s, rate, _) in enumerate(history.commands.rows(), 2)
        ]
        write.connection.execute(insert(tables.decisions), rows)
        write.set(revision=len(rows) + 1)


class Client:
    """A bare keep-alive client, whose own time is small enough not to flatter a ratio."""

    def __init__(self, port: int, token: str = "") -> None:
        self._connection = HTTPConnection("127.0.0.1", port, timeout=600)
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}

    def ask(self, method: str, path: str, now_s: float, body: Any = None) -> tuple[float, Any]:
        """The seconds that it took, and the answer."""
        content = None if body is None else json.dumps(body).encode()
        headers = {**self._headers, "Simulated-Time": format_time(now_s)}
        started = time.perf_counter()
        try:
            self._connection.request(method, path, content, headers)
            response = self._connection.getresponse()
        except ConnectionError:  # the server closed it while idle
            self._connection.close()
            started = time.perf_counter()
            self._connection.request(method, path, content, headers)
            response = self._connection.getresponse()
        text = response.read()
        seconds = time.perf_counter() - started
        if response.status != 200:
            raise RuntimeError(f"{method} {path} gave {response.status}: {text.decode()}")
        return seconds, json.loads(text)

    def read(self, patient: str, now_s: float) -> tuple[float, Any]:
        body = {"time": format_time(now_s), "glucose": person().glucose_mg_dl(now_s)}
        return self.ask("POST", f"/cgm-reading?patient={patient}", now_s, body)

    def confirm(self, patient: str, now_s: float, command: dict[str, Any]) -> float:
        body = {name: command[name] for name in ("rate_u_per_h", "duration_min")}
        body.update(time=format_time(now_s), command_id=command["id"])
        return self.ask("POST", f"/delivery?patient={patient}", now_s, body)[0]
