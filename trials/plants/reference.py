"""simglucose's own patient, stepped a minute at a time."""

import warnings
from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from trials.results import STEP_MIN

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "pkg_resources is deprecated")
    from simglucose.patient.t1dpatient import Action, T1DPatient


class ReferencePlant:
    def __init__(self, bodies: Sequence[Mapping[str, float]]) -> None:
        self._bodies = bodies
        # With a namespace in place of a pandas row, simglucose gives the same result ten times sooner.
        self._parameters = [SimpleNamespace(Name="", **body) for body in bodies]
        self._patients = [
            T1DPatient(parameters, init_state=np.array([body[f"x0_{index}"] for index in range(1, 14)]))
            for body, parameters in zip(bodies, self._parameters, strict=True)
        ]

    def glucose_mg_dl(self) -> list[float]:
        return [float(patient.observation.Gsub) for patient in self._patients]

    def step(self, inputs: Sequence[tuple[float, float, float]]) -> None:
        for index, (insulin_u, carbs_g, effect) in enumerate(inputs):
            # simglucose uses Vi only to turn plasma insulin into the concentration that acts.
            self._parameters[index].Vi = self._bodies[index]["Vi"] / effect
            for minute in range(int(STEP_MIN)):
                self._patients[index].step(Action(CHO=0 if minute else carbs_g, insulin=insulin_u / STEP_MIN))
