"""oref0 as an arm of a trial. It sees the therapy and the records, as our controllers do, and has no gate."""

import json
import os
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from benchmarks.oref0.install import node_modules
from controller_core.decision import STEP_S, Case, Command, Mode, Reason
from controller_core.records import Columns, Floats
from controller_core.therapy import SCHEDULES, Therapy
from trials.arms import Arm, Order, Participant

TARGET_MG_DL = 110
_REASONS = (Reason("oref0", "oref0 chose this rate."),)


@dataclass(frozen=True)
class Driving:
    """rig.js explains the two kinds of `autosens`. The other two settings change only the speed."""

    autosens: Literal["rig", "simulator"] = "rig"
    memoised: bool = True
    short_histories: bool = True

    def __call__(self, people: Sequence[Participant]) -> "Bridge":
        return Bridge(people, self)


class Bridge:
    """A Node.js process that holds a rig for each person."""

    def __init__(self, people: Sequence[Participant], driving: Driving) -> None:
        settings = [_settings(person.therapy) for person in people]
        self._node = subprocess.Popen(
            [
                "node",
                "--single-threaded-gc",
                "--max-semi-space-size=64",
                Path(__file__).with_name("bridge.js"),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "NODE_PATH": str(node_modules()), "TZ": "UTC"},
        )
        self.seconds: list[float] = []
        options = {**vars(driving), "shortHistories": driving.short_histories}
        self._ask({"people": settings, "options": options})

    def commands(self, cases: Sequence[Case]) -> list[Command]:
        temps = self._ask({"now": cases[0].now_s * 1000, "people": [*map(_news, cases)]})["temps"]
        self.seconds += [temp["seconds"] for temp in temps]
        return [
            _command(case, temp["rate"], temp["duration"]) for case, temp in zip(cases, temps, strict=True)
        ]

    def close(self) -> None:
        self._node.kill()
        self._node.communicate()

    def _ask(self, message: dict[str, Any]) -> Any:
        assert self._node.stdin and self._node.stdout
        print(json.dumps(message), file=self._node.stdin, flush=True)
        reply = json.loads(self._node.stdout.readline() or '{"error": "Node.js ended"}')
        if "error" in reply:
            raise RuntimeError(f"oref0 failed: {reply['error']}")
        return reply


class _Oref0(Arm):
    def orders(self, cases: Sequence[Case], proposer: Any) -> list[Order]:
        """oref0 sets each temp's length too, which counts when the link to the pump is lost."""
        return [Order(command) for command in proposer.commands(cases)]


def oref0_arm(driving: Any = None, name: str = "oref0") -> Arm:
    """For `trials.runner.run_trial`."""
    return _Oref0(name, gated=False, proposer=driving or Driving())


def _settings(therapy: Therapy) -> dict[str, float]:
    if therapy.timezone != "UTC" or any(len(getattr(therapy, name).values) > 1 for name in SCHEDULES):
        raise ValueError("the oref0 bridge takes only settings that are the same all day, in UTC")
    basal, isf, carb_ratio = (getattr(therapy, name).values[0] for name in SCHEDULES)
    maximum = therapy.max_basal_u_per_h
    return {"basal": basal, "isf": isf, "carbRatio": carb_ratio, "maxBasal": maximum, "target": TARGET_MG_DL}


def _news(case: Case) -> dict[str, Any]:
    history = case.history

    def newest(records: Columns, values: Floats, time_s: float = case.now_s) -> float | None:
        return values.item(-1) if len(records) and records.time_s.item(-1) == time_s else None

    delivered = newest(history.deliveries, history.deliveries.rate_u_per_h, case.now_s - STEP_S)
    return {
        "glucose": newest(history.readings, history.readings.glucose_mg_dl),
        "carbs": newest(history.meals, history.meals.carbs_g),
        "bolus": newest(history.boluses, history.boluses.units),
        "confirmed": delivered is not None,
    }


def _command(case: Case, rate_u_per_h: float, left_min: float) -> Command:
    if left_min == 0:
        return Command(case.therapy.scheduled_u_per_h(case.now_s), STEP_S / 60, Mode.CLOSED_LOOP, _REASONS)
    # oref0 rounds after its cap, which can pass the maximum; a pump would not run that.
    return Command(min(rate_u_per_h, case.therapy.max_basal_u_per_h), left_min, Mode.CLOSED_LOOP, _REASONS)
