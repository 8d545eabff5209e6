"""A long run of the state machine at the pump: `python -m benchmarks.gate.pump_machine`.

It needs the `test` extra. It counts how often each rule applied and was broken, and ends with status 1 if any
was. `--revision` runs the same machine against another commit's service, relay, driver and emulator.
`--strict` stops at the first breach and prints the moves that led to it.
"""

import argparse
import logging
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.at_the_pump.bench import greedy_service
from tests.at_the_pump.machine import Loop, Tally

ROOT = Path(__file__).resolve().parents[2]


def against(revision: str, arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", revision], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for ours in ("tests", "benchmarks"):
            shutil.copytree(ROOT / ours, Path(folder) / ours, dirs_exist_ok=True)
        return subprocess.run(
            [sys.executable, "-m", "benchmarks.gate.pump_machine", *arguments], cwd=folder
        ).returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--moves", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--controller", choices=["greedy", "adaptive"], default="greedy")
    parser.add_argument("--revision")
    parser.add_argument("--strict", action="store_true")
    options = parser.parse_args()
    if options.revision:
        same = [f"--{name}={getattr(options, name)}" for name in ("runs", "moves", "seed", "controller")]
        return against(options.revision, same + ["--strict"] * options.strict)

    logging.disable(logging.WARNING)  # the adapter would tell of every fault that is put in its way
    tally, controller = Tally(strict=options.strict), options.controller.replace("greedy", "constant")
    long = settings(
        max_examples=options.runs,
        stateful_step_count=options.moves,
        phases=[Phase.generate],
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    with tempfile.TemporaryDirectory() as folder, greedy_service(folder) as server:
        run_state_machine_as_test(seed(options.seed)(lambda: Loop(server, tally, controller)), settings=long)
    print(f"{tally.rounds:,} rounds, after {tally.raises:,} of which the pump ran a raise.\n")
    print("| rule | applied | broken |\n|---|---|---|")
    for name, applied in sorted(tally.applied.items()):
        print(f"| {name} | {applied:,} | {tally.broken[name]:,} |")
    for name, example in tally.examples.items():
        print(f"\nFirst breach of '{name}': {example}", file=sys.stderr)
    return int(bool(tally.broken))


if __name__ == "__main__":
    sys.exit(main())
