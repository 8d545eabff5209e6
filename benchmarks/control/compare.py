"""`python -m benchmarks.control.compare [--seeds 1 2] [--out DIR]`: most of an hour on two cores.

Delete the folder after changing the controller. To develop, use seeds from 100 up.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.control.runs import ABLATION, PATIENTS, Runs, lesson
from benchmarks.gate_trials import print_header, print_row
from trials.scenarios.files import STANDARD

VARIED = ("varied-everyday", "varied-missed", "varied-fasting")
ARMS = ("oref0", "day one", "learned")
HALF = PATIENTS[::2]  # for the varied scenarios and the ablation, to save time


def people(name: str) -> list[str]:
    return HALF if name in VARIED else PATIENTS


def run_all(runs: Runs, names: list[str], seeds: list[int]) -> None:
    for name in names:
        for arm in ("learned", "day one"):
            for seed in seeds:
                runs.outcomes(arm, name, seed, people(name))


def ablate(runs: Runs, name: str, seed: int) -> list:
    return [runs.outcomes(arm, name, seed, HALF) for arm in ABLATION]


def cell(outcomes: np.ndarray) -> str:
    gri, in_range, below_70, below_54 = outcomes.reshape(-1, 4).mean(axis=0)
    return f"**{gri:.1f}** / {in_range:.1f} / {below_70:.2f} / {below_54:.2f}"


def compare(name: str, table: np.ndarray) -> None:
    """`table` is (arms, ..., outcomes)."""
    gri = table[..., 0].reshape(len(ARMS), -1).mean(axis=1)
    print_row(name, *map(cell, table), f"{gri[1] / gri[0]:.2f}", f"{gri[2] / gri[0]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--out", type=Path, default=Path("out/control"))
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    seeds, names = options.seeds, (*STANDARD, *VARIED, "recovery")
    runs = Runs(options.out, seeds[0])
    groups = [[name for name in names if lesson(name) == one] for one in dict.fromkeys(map(lesson, names))]
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        for job in [pool.submit(run_all, runs, group, seeds) for group in groups]:
            job.result()
        ablation = np.array(
            [job.result() for job in [pool.submit(ablate, runs, n, seeds[0]) for n in STANDARD]]
        )
    tables = {
        n: np.array([[runs.outcomes(arm, n, seed, people(n)) for seed in seeds] for arm in ARMS])
        for n in names
    }
    standard, varied = (np.stack([tables[name] for name in group], axis=1) for group in (STANDARD, VARIED))

    print("GRI / % in range / % under 70 / % under 54\n")
    print_header("scenario", *ARMS, "day one ÷ oref0", "learned ÷ oref0")
    for name, table in [*((n, tables[n]) for n in STANDARD), ("all eight", standard)]:
        compare(name, table)
    for name, table in [
        *((n, tables[n]) for n in VARIED),
        ("all varied", varied),
        ("recovery", tables["recovery"]),
    ]:
        compare(name, table)

    print()
    gri = standard[..., 0].mean(axis=(1, 2))
    print_header("least gain", *ARMS)
    for person in np.argsort(gri[0] - gri[2])[:5]:
        print_row(PATIENTS[person], *(cell(standard[arm, :, :, person]) for arm in range(len(ARMS))))
    print(f"\nLearned less oref0, by person: at most {(gri[2] - gri[0]).max():+.1f}.\n")

    print_header("ablation", "all eight", "fasting")
    steps = [*zip(ABLATION, ablation.swapaxes(0, 1), strict=True), ("+ tightening", standard[2, :, 0, ::2])]
    for name, table in steps:
        print_row(name, cell(table), cell(table[STANDARD.index("fasting")]))


if __name__ == "__main__":
    main()
