"""Runs any simglucose `Controller` as an arm of a trial."""

import hashlib
import inspect
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from traceback import extract_tb
from typing import Any

import numpy as np

from controller_core.decision import Case, Proposal, Reason, SolveStatus
from controller_core.errors import InvalidInput
from trials._arm import Dosing, Participant
from trials.cohort import base_patient
from trials.results import STEP_MIN

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "pkg_resources is deprecated")
    from simglucose.analysis.risk import risk_index
    from simglucose.simulation.env import Observation

_REASONS = (Reason("outside", "A simglucose controller set this rate."),)


@dataclass(frozen=True)
class SimglucoseControllers:
    """The proposer of an arm named `module:Class` or `file.py:Class`. Each person gets an instance."""

    reference: str
    fingerprint: str = field(init=False, compare=False)

    def __post_init__(self) -> None:
        source = inspect.getsourcefile(sys.modules[type(self._instance()).__module__]) or __file__
        object.__setattr__(self, "fingerprint", hashlib.sha256(Path(source).read_bytes()).hexdigest())

    def __call__(self, participants: Sequence[Participant]) -> "_Running":
        names = [base_patient(participant.patient) for participant in participants]
        return _Running(self.reference, names, [self._instance() for _ in names])

    def _instance(self) -> Any:
        module_name, _, class_name = self.reference.rpartition(":")
        folder = Path()
        if module_name.endswith(".py"):
            folder, module_name = Path(module_name).parent, Path(module_name).stem
        if str(folder.resolve()) not in sys.path:
            sys.path.append(str(folder.resolve()))
        with _blamed(self.reference, "could not be made"):
            make = getattr(import_module(module_name), class_name)
            # The base class asks for an initial state, and many controllers inherit that without using it.
            state = inspect.signature(make).parameters.get("init_state")
            controller = make(init_state=0) if state and state.default is state.empty else make()
            if not callable(getattr(controller, "policy", None)):
                raise TypeError("it has no policy method, so it is not a simglucose Controller")
            try:
                controller.reset()
            except (AttributeError, NotImplementedError):
                if type(controller).__dict__.get("reset"):
                    raise
        return controller


class _Running:
    """Fills simglucose's fields from the records alone: `bg` is the reading, and there is no true state."""

    def __init__(self, reference: str, names: list[str], controllers: list[Any]) -> None:
        self._reference, self._names, self._controllers = reference, names, controllers
        self._risks: list[float | None] = [None] * len(names)

    def __call__(self, cases: Sequence[Case]) -> list[Proposal]:
        with _blamed(self._reference, "failed"):
            return [self._propose(index, case) for index, case in enumerate(cases)]

    def _propose(self, index: int, case: Case) -> Proposal:
        readings = case.history.readings
        if not len(readings):
            return Proposal(SolveStatus.NO_DATA)
        glucose = float(readings.glucose_mg_dl[-1])  # held through a gap, as simglucose's sensor does
        low_risk, high_risk, risk = risk_index([glucose], 1)
        before, self._risks[index] = self._risks[index], risk
        action = self._controllers[index].policy(
            Observation(CGM=glucose),
            0 if before is None else before - risk,
            False,
            sample_time=STEP_MIN,
            patient_name=self._names[index],
            meal=float(case.history.meals.between(case.now_s, case.now_s).carbs_g.sum()) / STEP_MIN,
            patient_state=np.full(13, np.nan),
            time=datetime.fromtimestamp(case.now_s, UTC).replace(tzinfo=None),
            bg=glucose,
            lbgi=low_risk,
            hbgi=high_risk,
            risk=risk,
        )
        basal, bolus = (float(np.asarray(u_per_min).item()) for u_per_min in (action.basal, action.bolus))
        if math.isnan(basal + bolus):
            raise ValueError("its action is not a number (a trial gives no true patient_state)")
        return Dosing(SolveStatus.SOLVED, 60 * basal, _REASONS, bolus_u=STEP_MIN * bolus)


@contextmanager
def _blamed(reference: str, what: str) -> Iterator[None]:
    """Turns the controller's error into one line, and keeps its prints out of the results."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except Exception as error:
        frame = extract_tb(error.__traceback__)[-1]
        ours = frame.filename == __file__ or frame.filename.startswith("<")
        where = "" if ours else f" ({Path(frame.filename).name}, line {frame.lineno})"
        problem = f"{reference} {what}: {type(error).__name__}: {error}{where}"
        raise InvalidInput("controller", problem) from error
