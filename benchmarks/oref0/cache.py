"""oref0's traces, kept on disk: they take far longer than ours, and change only when the world does."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.oref0.arm import Driving, oref0_arm
from benchmarks.oref0.install import CACHE
from controller_core.therapy import Therapy
from trials.cohort import select_patients
from trials.loop import live
from trials.results import Trace
from trials.scenarios.files import load_scenario
from trials.scenarios.schema import Scenario
from trials.world import World, draw_world

FORMAT = 1


class NotCached(LookupError):
    """These traces have not been run, or were run in a world that has since changed."""


def oref0_traces(
    scenario: str | Scenario,
    seed: int,
    patients: str | Sequence[str] = "all",
    *,
    days: int = 3,
    people_seed: int | None = None,
    driving: Driving = Driving(),  # noqa: B008 - it is immutable
    run: bool = True,
    folder: Path = CACHE / "traces",
) -> list[Trace]:
    """The traces that `run_trial` would give for oref0. What is not on disk is run, or raises `NotCached`."""
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    worlds = [draw_world(scenario, name, days, seed, people_seed) for name in select_patients(patients)]
    paths = [folder / f"{_digest(world, driving)}.npz" for world in worlds]
    missing = {path: world for path, world in zip(paths, worlds, strict=True) if not path.exists()}
    if missing and not run:
        raise NotCached(f"oref0 has not run on {scenario.name} with seed {seed} for {len(missing)} people")
    if missing:
        for path, wearer in zip(missing, live([*missing.values()], oref0_arm(driving)), strict=True):
            _save(path, wearer.trace(scenario.name))
    return [_load(path, scenario.name) for path in paths]


def _digest(world: World, driving: Driving) -> str:
    """Of the world's values, so the scenario, the seed and the person all count, and their names do not."""
    digest = hashlib.sha256(f"{FORMAT} {driving.autosens} {_behaviour()}".encode())
    for name, value in sorted(vars(world).items()):
        if isinstance(value, np.ndarray):
            digest.update(name.encode() + value.astype(float).round(9).tobytes())
        else:
            plain = value.to_json() if isinstance(value, Therapy) else value
            digest.update(
                repr((name, sorted(plain.items()) if isinstance(plain, Mapping) else plain)).encode()
            )
    return digest.hexdigest()[:32]


@cache
def _behaviour() -> list[float]:
    """One day lived afresh, so that a change to the plant, the wearer or the bridge retires old traces."""
    (wearer,) = live([draw_world(load_scenario("everyday"), "adult#001", 1, 0)], oref0_arm())
    return wearer.trace("").glucose_mg_dl[::12].round(1).tolist()


def _save(path: Path, trace: Trace) -> None:
    arrays = {name: value for name, value in vars(trace).items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in vars(trace).items() if name not in arrays}
    draft = path.with_suffix(f".{os.getpid()}.part")
    path.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("wb") as file:
        np.savez_compressed(file, rest=json.dumps(rest | {"therapy": trace.therapy.to_json()}), **arrays)
    draft.replace(path)


def _load(path: Path, scenario: str) -> Trace:
    with np.load(path) as stored:
        arrays = dict(stored)
    rest = json.loads(arrays.pop("rest").item()) | {"scenario": scenario}
    rest |= {"therapy": Therapy.from_json(rest["therapy"]), "reason_codes": tuple(rest["reason_codes"])}
    return Trace(**rest, **arrays)
