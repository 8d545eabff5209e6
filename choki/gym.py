"""Gymnasium environments in which an agent sets the basal rate. docs/library.md describes them."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from numpy.typing import ArrayLike, NDArray

from choki._library.running import AnyScenario, _scenario
from controller_core import limits
from controller_core._need import need_now
from controller_core.decision import DECISION_WINDOW_S, Case
from controller_core.errors import InvalidInput
from controller_core.outcomes import _symmetric
from controller_core.records import Floats
from trials._episodes import Design, Episodes
from trials.cohort import select_patients
from trials.plants import PlantName
from trials.runner import _check

__all__ = ["OBSERVATION", "BasalEnv", "BasalVectorEnv"]

_OLDEST_MIN = DECISION_WINDOW_S / 60
_HIGHEST = {
    "reading_mg_dl": limits.MAX_GLUCOSE_MG_DL,
    "reading_age_min": _OLDEST_MIN,
    "announced_g": limits.MAX_CARBS_G,
    "low_treatment_g": limits.MAX_CARBS_G,
    "bolus_u": limits.MAX_BOLUS_U,
    "commanded_u_per_h": limits.MAX_BASAL_U_PER_H,
    "hour": 24.0,
    "exercise": 1.0,
    "insulin_percent": limits.INSULIN_PERCENT_RANGE[1],
    "scheduled_u_per_h": limits.MAX_BASAL_U_PER_H,
    "max_basal_u_per_h": limits.MAX_BASAL_U_PER_H,
    "isf_mg_dl_per_u": limits.ISF_RANGE_MG_DL_PER_U[1],
    "carb_ratio_g_per_u": limits.CARB_RATIO_RANGE_G_PER_U[1],
}
# The names of an observation's entries, in order. Until a reading comes, its entry is 0 and its age is the
# highest allowed.
OBSERVATION = tuple(_HIGHEST)

_Observations = NDArray[np.float32]
_Info = dict[str, Any]


class BasalEnv(gymnasium.Env[_Observations, ArrayLike]):
    """One virtual person. A step is five minutes, and an episode is truncated after `days`.

    The action is the basal rate, as a share of the person's maximum. With `gate`, it passes the safety gate.
    The reward is minus the risk index of true glucose. `reset(seed=s)` gives the days of a trial with that
    seed, for person number s, counting round `patients`. `people_seed` fixes the bodies and their settings.
    `info` has the true `glucose_mg_dl`. A reset adds `patient` and `seed`, and the last step the `trace`.
    """

    def __init__(
        self,
        scenario: AnyScenario = "everyday",
        patients: str | Sequence[str] = "adults",
        *,
        days: int = 1,
        plant: PlantName = "fast",
        gate: bool = False,
        people_seed: int | None = None,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InvalidInput("render_mode", 'there is none; plot the last step\'s info["trace"]')
        _check(days, 0, 1, 0)
        self._design = Design(
            _scenario(scenario), select_patients(patients, plant), days, plant, gate, people_seed
        )
        self._episodes: Episodes | None = None
        self.action_space = Box(0.0, 1.0, (1,), np.float32)
        self.observation_space = Box(0.0, np.array(list(_HIGHEST.values()), np.float32), dtype=np.float32)

    def reset(self, *, seed: int | None = None, options: _Info | None = None) -> tuple[_Observations, _Info]:
        _refuse(options)
        super().reset(seed=seed)
        self._episodes, observations, infos = _begin(self._design, [seed], [self.np_random])
        return observations[0], infos[0]

    def step(self, action: ArrayLike) -> tuple[_Observations, float, bool, bool, _Info]:
        observations, rewards, ended, infos = _advance(self._episodes, action)
        return observations[0], rewards.item(), False, ended, infos[0]


class BasalVectorEnv(gymnasium.vector.VectorEnv):
    """Gives what a `SyncVectorEnv` of `BasalEnv`s would, but steps the bodies together.

    The arguments after `num_envs` are those of `BasalEnv`. The step that ends the episodes also begins the
    next ones, and puts the last observations and infos under `final_observation` and `final_info`.
    """

    def __init__(self, num_envs: int, *arguments: Any, **keywords: Any) -> None:
        single = BasalEnv(*arguments, **keywords)
        if not (isinstance(num_envs, int) and num_envs >= 1):
            raise InvalidInput("num_envs", f"must be a whole number from 1 up, not {num_envs!r:.60}")
        _check(single._design.days, 0, 1, num_envs * single._design.days)
        super().__init__(num_envs, single.observation_space, single.action_space)
        self._design = single._design
        self._episodes: Episodes | None = None
        self._generators = [seeding.np_random()[0] for _ in range(num_envs)]

    def reset_wait(
        self, seed: int | Sequence[int | None] | None = None, options: _Info | None = None
    ) -> tuple[_Observations, _Info]:
        _refuse(options)
        if isinstance(seed, int):
            seed = range(seed, seed + self.num_envs)
        seeds = [None] * self.num_envs if seed is None else seed
        if not isinstance(seeds, Sequence) or len(seeds) != self.num_envs:
            raise InvalidInput("seed", f"give one int, or a list of {self.num_envs}")
        self._generators = [
            generator if each is None else seeding.np_random(each)[0]
            for each, generator in zip(seeds, self._generators, strict=True)
        ]
        self._episodes, observations, infos = _begin(self._design, seeds, self._generators)
        return observations, self._batched(infos)

    def step_async(self, actions: ArrayLike) -> None:
        self._actions = actions

    def step_wait(
        self, **_: Any
    ) -> tuple[_Observations, Floats, NDArray[np.bool_], NDArray[np.bool_], _Info]:
        observations, rewards, ended, infos = _advance(self._episodes, self._actions)
        if ended:
            finals = zip(observations, infos, strict=True)
            self._episodes, observations, infos = _begin(self._design, [None] * len(infos), self._generators)
            for info, (final_observation, final_info) in zip(infos, finals, strict=True):
                info |= {"final_observation": final_observation, "final_info": final_info}
        never = np.zeros(self.num_envs, bool)
        return observations, rewards, never, never | ended, self._batched(infos)

    def _batched(self, infos: list[_Info]) -> _Info:
        batched: _Info = {}
        for index, info in enumerate(infos):
            self._add_info(batched, info, index)
        return batched


def _refuse(options: _Info | None) -> None:
    if options:
        raise InvalidInput(
            "options", "reset takes none; choose the scenario and the people in the constructor"
        )


def _begin(
    design: Design, given: Sequence[int | None], generators: Sequence[np.random.Generator]
) -> tuple[Episodes, _Observations, list[_Info]]:
    pairs = zip(given, generators, strict=True)
    seeds = [int(generator.integers(2**62)) if seed is None else seed for seed, generator in pairs]
    episodes = Episodes(design, seeds)
    infos = [
        {"glucose_mg_dl": glucose_mg_dl, "patient": patient, "seed": seed}
        for glucose_mg_dl, patient, seed in zip(episodes.glucose_mg_dl, episodes.patients, seeds, strict=True)
    ]
    return episodes, _observations(episodes.cases), infos


def _advance(
    episodes: Episodes | None, actions: ArrayLike
) -> tuple[_Observations, Floats, bool, list[_Info]]:
    if episodes is None or episodes.ended:
        raise ResetNeeded("No episode is running; call reset() first.")
    shares, cases = np.asarray(actions, np.float64).ravel(), episodes.cases
    if len(shares) != len(cases) or not np.isfinite(shares).all():
        raise InvalidInput("action", f"needs one finite number for each person, {len(cases)} in all")
    pairs = zip(shares.clip(0, 1).tolist(), cases, strict=True)
    episodes.step([share * case.therapy.max_basal_u_per_h for share, case in pairs])
    infos: list[_Info] = [{"glucose_mg_dl": glucose_mg_dl} for glucose_mg_dl in episodes.glucose_mg_dl]
    if episodes.ended:
        infos = [info | {"trace": episodes.trace(index)} for index, info in enumerate(infos)]
    rewards = -10 * _symmetric(np.array(episodes.glucose_mg_dl)) ** 2
    return _observations(episodes.cases), rewards, episodes.ended, infos


def _observations(cases: Sequence[Case]) -> _Observations:
    return np.array([_observation(case) for case in cases], np.float32)


def _observation(case: Case) -> tuple[float, ...]:
    """Made from the case alone, so an agent knows no more than a controller in a trial does."""
    history, therapy, _, now_s = case
    readings, commands, clock_s = history.readings, history.commands, therapy.second_of_day(now_s)
    scheduled, override = therapy.basal_u_per_h.at(clock_s), history.overrides and history.override_at(now_s)

    def just_told(time_s: Floats, amounts: Floats) -> float:
        return amounts.item(-1) if len(time_s) and time_s.item(-1) == now_s else 0.0

    return (
        readings.glucose_mg_dl.item(-1) if len(readings) else 0.0,
        (now_s - readings.time_s.item(-1)) / 60 if len(readings) else _OLDEST_MIN,
        just_told(history.meals.time_s, history.meals.carbs_g),
        just_told(history.low_treatments.time_s, history.low_treatments.carbs_g),
        just_told(history.boluses.time_s, history.boluses.units),
        commands.rate_u_per_h.item(-1) if len(commands) else scheduled,
        clock_s / 3600,
        bool(override and override.kind == "exercise"),
        100 * need_now(history, now_s),
        scheduled,
        therapy.max_basal_u_per_h,
        therapy.isf_mg_dl_per_u.at(clock_s),
        therapy.carb_ratio_g_per_u.at(clock_s),
    )


gymnasium.register("ChokiBasal-v0", f"{__name__}:BasalEnv")
