"""How fast trials run, and how they grow: `python -m benchmarks.trials.speed [--full]`.

Everything runs in one process and is timed in CPU seconds, so the ratio is core for core. With --full, 1,000
drawn people also live 14 days through `choki trial`, report included, while its processes' memory is watched.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from datetime import datetime, timedelta

from trials.runner import run_trial

SEED = 100
REFERENCE_PEOPLE = ("adolescent#001", "adult#001", "child#001")
GROWTH = ((16, 2), (64, 2), (16, 8))
MEALS = [(7.5, 45), (12.5, 70), (19, 70)]


def cpu_s(function, *arguments, **keywords):
    start_s = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - start_s


def simglucose_day(name):
    """simglucose's own loop, as its README sets it up, with its basal-bolus controller."""
    warnings.filterwarnings("ignore", "pkg_resources is deprecated")
    from simglucose.actuator.pump import InsulinPump
    from simglucose.controller.basal_bolus_ctrller import BBController
    from simglucose.patient.t1dpatient import T1DPatient
    from simglucose.sensor.cgm import CGMSensor
    from simglucose.simulation.env import T1DSimEnv
    from simglucose.simulation.scenario import CustomScenario
    from simglucose.simulation.sim_engine import SimObj

    scenario = CustomScenario(datetime.fromisoformat("2026-01-05"), MEALS)
    devices = CGMSensor.withName("GuardianRT", seed=SEED), InsulinPump.withName("Insulet")
    environment = T1DSimEnv(T1DPatient.withName(name), *devices, scenario)
    return SimObj(environment, BBController(), timedelta(days=1), animate=False)


def speed(controller):
    first_s, again_s = (
        cpu_s(run_trial, "everyday", controller, "adults", days=1, seed=SEED) for _ in range(2)
    )
    # The two take turns, so that a machine whose pace changes slows both alike.
    reference_s = ours_s = 0.0
    for name in REFERENCE_PEOPLE:
        reference_s += cpu_s(simglucose_day(name).simulate) / len(REFERENCE_PEOPLE)
        ours_s += cpu_s(run_trial, "everyday", controller, days=2, seed=SEED) / (60 * len(REFERENCE_PEOPLE))
    ratio, start_s = reference_s / ours_s, first_s - again_s
    print("| loop | person-days a second | ratio | loading and compiling, s |\n|---|---|---|---|")
    print(f"| simglucose, basal-bolus | {1 / reference_s:.3f} | 1 | |")
    print(f"| `{controller}` on `fast` | {1 / ours_s:.1f} | {ratio:.0f} | {start_s:.1f} |")


def growth(controller):
    print("\n| drawn people | days | s | ms a person-day |\n|---|---|---|---|")
    for people, days in GROWTH:
        seconds = cpu_s(run_trial, "everyday", controller, f"drawn:{people}", days=days, seed=SEED)
        print(f"| {people} | {days} | {seconds:.1f} | {1000 * seconds / people / days:.1f} |", flush=True)


def memory(controller, people=1000, days=14):
    import psutil

    with tempfile.TemporaryDirectory() as out:
        options = f"--patients drawn:{people} --days {days} --seed {SEED} --controller {controller}".split()
        start_s, peak_bytes, used_s = time.perf_counter(), 0, {}
        trial = psutil.Popen(
            [sys.executable, "-m", "choki", "trial", *options, "--out", out], stdout=subprocess.DEVNULL
        )
        while trial.poll() is None:
            try:
                family = [trial, *trial.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in family))
                used_s |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.2)
    if trial.returncode:
        sys.exit(f"The trial failed with status {trial.returncode}.")
    print(f"\n| drawn people | days | wall s | CPU ms a person-day | peak memory, GB |\n{'|---' * 5}|")
    wall_s, cost_ms = time.perf_counter() - start_s, 1000 * sum(used_s.values()) / people / days
    print(f"| {people} | {days} | {wall_s:.0f} | {cost_ms:.1f} | {peak_bytes / 1e9:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--controller", default="adaptive")
    parser.add_argument(
        "--full", action="store_true", help="also run 1,000 people for 14 days (many minutes)"
    )
    options = parser.parse_args()
    speed(options.controller)
    growth(options.controller)
    if options.full:
        memory(options.controller)


if __name__ == "__main__":
    main()
