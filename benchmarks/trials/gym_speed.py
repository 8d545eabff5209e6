"""Steps a second beside simglucose's own Gymnasium environment: `python -m benchmarks.trials.gym_speed`.

All run in one process, take turns, and are timed in CPU seconds. Each lives whole days under scheduled basal,
and pays for the reset that starts each day. Loading and compiling are not counted.
"""

import time
import warnings
from statistics import median

import numpy as np

from choki.gym import BasalEnv, BasalVectorEnv
from device_adapters.virtual.people import patient_parameters

SEED, ROUNDS, PEOPLE, DAY_MIN = 100, 5, 64, 1440
SCHEDULED_SHARE = 0.25


def simglucose():
    """It draws a new day only when it is made, so each day makes one."""
    warnings.filterwarnings("ignore", "pkg_resources is deprecated")
    from simglucose.envs import T1DSimGymnaisumEnv

    body = patient_parameters("adult#001")
    step_min = T1DSimGymnaisumEnv("adult#001").env.env.sample_time

    def day(seed):
        env = T1DSimGymnaisumEnv("adult#001", seed=seed)
        env.reset()
        for _ in range(round(DAY_MIN / step_min)):
            env.step(body["u2ss"] * body["BW"] / 6000)

    return day, 1, step_min


def ours(people, **options):
    """A vector environment resets itself in a day's last step."""
    env = (
        BasalEnv(**options) if people == 1 else BasalVectorEnv(people, patients=f"drawn:{people}", **options)
    )
    env.reset(seed=SEED)
    action = np.full(env.action_space.shape, SCHEDULED_SHARE, np.float32)

    def day(seed):
        if people == 1:
            env.reset(seed=seed)
        for _ in range(DAY_MIN // 5):
            env.step(action)

    return day, people, 5


def main():
    entrants = {
        "simglucose": simglucose(),
        "`fast`, one person": ours(1),
        **{
            f"`{plant}`, {PEOPLE} people": ours(PEOPLE, plant=plant)
            for plant in ("fast", "hovorka", "kanderian")
        },
        f"`fast`, {PEOPLE} people, with the gate": ours(PEOPLE, gate=True),
    }
    day_s = {name: [] for name in entrants}
    for seed in range(SEED, SEED + 1 + ROUNDS):
        for name, (day, people, _) in entrants.items():
            start_s = time.process_time()
            day(seed)
            day_s[name] += [(time.process_time() - start_s) / people] * (seed > SEED)
    print("| environment | min a step | steps a second | ratio | simulated min a second | ratio (range) |")
    print("|---" * 6 + "|")
    for name, (_, _, step_min) in entrants.items():
        pace, ratios = DAY_MIN / median(day_s[name]), np.divide(day_s["simglucose"], day_s[name])
        by_step = median(ratios) * entrants["simglucose"][2] / step_min
        by_minute = f"{median(ratios):.0f} ({min(ratios):.0f}-{max(ratios):.0f})"
        print(
            f"| {name} | {step_min:g} | {pace / step_min:,.0f} | {by_step:.0f} | {pace:,.0f} | {by_minute} |"
        )


if __name__ == "__main__":
    main()
