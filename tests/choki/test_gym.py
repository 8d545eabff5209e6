import warnings
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import choki
from choki.gym import OBSERVATION, BasalEnv, BasalVectorEnv
from controller_core.decision import Proposal, SolveStatus
from trials.arms import Arm
from trials.world import START_S

STEPS = 288
SHARES = np.random.default_rng(100).uniform(0, 0.7, STEPS).astype(np.float32)
EVENTFUL = {
    "extends": "everyday",
    "rescue": {"below_mg_dl": 90, "announced": True, "treats_low": True},
    "exercise": [{"time": "16:00", "duration_min": 60, "announced": True}],
    "needs": [{"time": "20:00", "duration_min": 60, "insulin_percent": 150, "announced": True}],
    "faults": [
        {"kind": "dropout", "time": "00:00", "duration_min": 10},
        {"kind": "dropout", "time": "03:00", "duration_min": 60},
        {"kind": "link", "time": "10:00", "duration_min": 60},
    ],
}


def episode(env, seed):
    observations, rewards = [env.reset(seed=seed)[0]], []
    for step, share in enumerate(SHARES, 1):
        observation, reward, terminated, truncated, info = env.step([share])
        assert observation in env.observation_space
        assert (terminated, truncated) == (False, step == STEPS)
        observations.append(observation)
        rewards.append(reward)
    return dict(zip(OBSERVATION, np.transpose(observations), strict=True)), rewards, info


def same_shares(participants):
    def propose(case):
        share = float(SHARES[round((case.now_s - START_S) / 300)])
        return Proposal(SolveStatus.SOLVED, share * case.therapy.max_basal_u_per_h)

    return lambda cases: [propose(case) for case in cases]


@pytest.mark.parametrize("plant", ["fast", "hovorka", "kanderian"])
@pytest.mark.parametrize("gate", [False, True])
def test_it_passes_the_checker_and_gives_a_trials_trace(plant, gate):
    env = gymnasium.make("choki.gym:ChokiBasal-v0", scenario=EVENTFUL, plant=plant, gate=gate)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env.unwrapped)
    ours = episode(env, 103)[2]["trace"]
    arm = Arm("agent", gated=gate, proposer=same_shares)
    (theirs,) = choki.trial(EVENTFUL, arm, "adult#004", days=1, seed=103, plant=plant).traces
    np.testing.assert_equal(vars(ours), vars(theirs))
    assert (ours.reason_codes == ("ungated",)) != gate


def test_observations_and_rewards_are_what_the_trace_holds():
    seen, rewards, info = episode(BasalEnv(EVENTFUL), 100)
    trace, read = info["trace"], seen["reading_age_min"][:-1] == 0
    assert (read == ~np.isnan(trace.sensor_mg_dl)).all()
    assert seen["reading_mg_dl"][:-1][read] == pytest.approx(trace.sensor_mg_dl[read])
    assert (seen["reading_mg_dl"][0], seen["reading_age_min"][0]) == (0, 1560)
    assert (seen["reading_mg_dl"][47], seen["reading_age_min"][47]) == (seen["reading_mg_dl"][35], 60)
    told = {"announced_g": trace.announced_g, "bolus_u": trace.bolus_u, "low_treatment_g": trace.rescue_g}
    for name, amounts in told.items():
        assert amounts.any() and seen[name][:-1] == pytest.approx(amounts)
    assert seen["commanded_u_per_h"][1:] == pytest.approx(SHARES * seen["max_basal_u_per_h"][1:])
    assert seen["exercise"][seen["hour"] == 16.5] == 1 > seen["exercise"][0]
    assert seen["insulin_percent"][seen["hour"] == 20.5] == 150 > seen["insulin_percent"][0] == 100
    scored = choki.outcomes(replace(trace, glucose_mg_dl=trace.glucose_mg_dl[1:]))
    assert np.mean(rewards[:-1]) == pytest.approx(-scored.lbgi - scored.hbgi)


def test_behind_a_silent_sensor_observations_tell_nothing_of_the_body():
    blind = {"extends": "unannounced", "faults": [{"kind": "dropout", "time": "00:00", "duration_min": 1440}]}
    other = blind | {"sensitivity": {"factor": 0.5}, "physiology": {"initial_glucose_mg_dl": 250}}
    (first, rewards, _), (second, other_rewards, _) = (
        episode(BasalEnv(each), 100) for each in (blind, other)
    )
    assert rewards != other_rewards
    np.testing.assert_equal(first, second)


def test_the_vector_environment_gives_what_gymnasiums_own_does_through_an_autoreset():
    runs = []
    for env in (BasalVectorEnv(3), gymnasium.vector.SyncVectorEnv([BasalEnv] * 3)):
        env.action_space.seed(100)
        wrapped = gymnasium.wrappers.RecordEpisodeStatistics(env)
        steps = [
            wrapped.reset(seed=109),
            *(wrapped.step(env.action_space.sample()) for _ in range(STEPS + 2)),
        ]
        last = steps[STEPS][-1]
        assert last.pop("episode")["l"].tolist() == [STEPS] * 3
        for info in last["final_info"]:
            info["trace"] = info["trace"].glucose_mg_dl
        runs.append([*steps, wrapped.reset(), wrapped.reset(seed=[100, None, 100])])
    assert data_equivalence(*runs)
    first, after = runs[0][0][-1], runs[0][STEPS][-1]
    assert first["patient"].tolist() == ["adult#010", "adult#001", "adult#002"]
    assert len({*first["seed"], *after["seed"]}) == 6


def test_people_seed_keeps_the_body_while_the_days_change():
    def settings(**options):
        env = BasalEnv(patients="drawn#0001", **options)
        return {env.reset(seed=seed)[0][OBSERVATION.index("scheduled_u_per_h")] for seed in (100, 101)}

    assert (len(settings()), len(settings(people_seed=100))) == (2, 1)


def test_actions_are_clipped_or_refused_and_an_ended_episode_needs_a_reset():
    env = BasalEnv()
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0.25])
    highest = env.reset(seed=100)[0][OBSERVATION.index("max_basal_u_per_h")]
    for action in ([np.nan], [0.1, 0.2], None):
        with pytest.raises(choki.InvalidInput, match="one finite number"):
            env.step(action)
    assert [env.step(share)[0][OBSERVATION.index("commanded_u_per_h")] for share in (-1, 7)] == [0, highest]
    episode(env, 100)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0.25])


@pytest.mark.parametrize(
    ("mistake", "field"),
    [
        (lambda: BasalEnv("everday"), "scenario"),
        (lambda: BasalEnv(days=0), "days"),
        (lambda: BasalEnv(plant="bergman"), "plant"),
        (lambda: BasalEnv(patients="children", plant="hovorka"), "patients"),
        (lambda: BasalEnv(render_mode="human"), "render_mode"),
        (lambda: BasalEnv().reset(options={"patient": "adult#001"}), "options"),
        (lambda: BasalVectorEnv(0), "num_envs"),
        (lambda: BasalVectorEnv(2).reset(seed=[1]), "seed"),
    ],
)
def test_a_mistake_is_named(mistake, field):
    with pytest.raises(choki.InvalidInput) as refusal:
        mistake()
    assert refusal.value.field == field
