"""`python -m benchmarks.control.compare [WORLD ...] [--seed 1] [--out DIR]`: about 20 minutes of one core.

Delete the folder after changing the controller. To develop, use seeds from 100 up.
"""

import argparse
from operator import sub, truediv
from pathlib import Path

import numpy as np

from benchmarks.control.runs import PEOPLE, Runs
from benchmarks.control.tables import interval, print_table
from benchmarks.people import FOLDS, absent
from trials.relive import CURVES, STRENGTHS
from trials.scenarios.files import STANDARD

ARMS = ("oref0", "day one", "learned")
REPLAYS = (
    *((strength, "usual") for strength in STRENGTHS),
    *((1.0, name) for name in CURVES if name != "usual"),
)
BODY_SCENARIOS = ("missed", "fasting")
HEADER = (*ARMS, "day one ÷ oref0", "learned ÷ oref0")


def cell(table: np.ndarray) -> str:
    gri, below_70, below_54 = table.mean(axis=0)[:3]
    return f"**{gri:.1f}** / {below_70:.2f} / {below_54:.2f}"


def row(name: str, table: np.ndarray) -> tuple[str, ...]:
    """`table` is (arms, people, outcomes)."""
    return (
        name,
        *map(cell, table),
        *(interval(truediv, ours[:, 0], table[0, :, 0], ".2f") for ours in table[1:]),
    )


def against_oref0(table: np.ndarray, people: tuple[str, ...]) -> None:
    """The differences in lows, and the people who do worse by more than a trifle."""

    def worse(gaps: np.ndarray, trifle: float) -> str:
        return (
            ", ".join(f"{people[one]} ({gaps[one]:+.1f})" for one in np.argsort(-gaps) if gaps[one] > trifle)
            or "nobody"
        )

    rows = [
        (
            arm,
            *(interval(sub, ours[:, at], table[0, :, at], "+.2f") for at in (1, 2)),
            worse(ours[:, 0] - table[0, :, 0], 1.0),
            worse(ours[:, 1] - table[0, :, 1], 0.25),
        )
        for arm, ours in zip(ARMS[1:], table[1:], strict=True)
    ]
    print_table(
        ("less oref0", "under 70", "under 54", "GRI over 1 higher", "under 70 over 0.25 higher"), rows
    )


def relived(runs: Runs) -> None:
    def weeks(
        arms: tuple[str, ...], people: tuple[str, ...], strength: float = 1.0, curve: str = "usual"
    ) -> np.ndarray:
        return np.array([[runs.relived(arm, one, strength, curve) for one in people] for arm in arms])

    for fold, role, replays in (("b", "not tuned on", REPLAYS), ("a", "tuned on", [(1.0, "usual")])):
        rows = [
            row(f"{strength:g}, {curve}", weeks(ARMS, FOLDS[fold], strength, curve))
            for strength, curve in replays
        ]
        print_table((f"fold {fold.upper()}, {role}: strength, curve", *HEADER), rows)
        against_oref0(weeks(ARMS, FOLDS[fold]), FOLDS[fold])

    arms = (*ARMS, "without CHoKI", "oref0-smb", "oref0, simulator's autosens")
    table = weeks(arms, FOLDS["b"])
    rows = [
        (
            arm,
            cell(one),
            "{:.0f} / {:.1f} / {:.2f}".format(*one.mean(axis=0)[3:]),
            interval(truediv, table[2, :, 0], one[:, 0], ".2f"),
        )
        for arm, one in zip(arms, table, strict=True)
    ]
    print_table(("fold B", "outcomes", "at zero, % / over 3.5 ×, % / step", "learned's GRI ÷ this"), rows)


def simulated(runs: Runs, plant: str) -> None:
    names = STANDARD if plant == "fast" else BODY_SCENARIOS

    def days(name: str, arms: tuple[str, ...] = ARMS) -> np.ndarray:
        return np.array([runs.simulated(arm, plant, name) for arm in arms])

    together = np.mean([days(name) for name in names], axis=0)
    apart = ("recovery", "blocked") if plant == "fast" else ()
    rows = [*(row(f"`{name}`", days(name)) for name in names), row("all of these", together)]
    print_table((plant, *HEADER), rows + [row(f"`{name}`", days(name)) for name in apart])
    against_oref0(together, PEOPLE[plant])
    print("Under 70 on the day without food:", days("fasting")[..., 3].mean(axis=1).round(2))
    if plant != "fast":
        unbraked = days("fasting", ("without the brake",))[0]
        print(f"Without the brake, learned: {unbraked[:, 3].mean():.2f} on that day, and {cell(unbraked)}")
        print("oref0-smb:", *(f"{name} {cell(days(name, ('oref0-smb',))[0])}" for name in names))
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "worlds", nargs="*", default=["relived", *PEOPLE], help=f"of relived, {', '.join(PEOPLE)}"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out/control"))
    options = parser.parse_args()
    runs = Runs(options.out, options.seed)
    print("GRI / % under 70 / % under 54\n")
    for world in options.worlds:
        if world != "relived":
            simulated(runs, world)
        elif missing := absent():
            print(missing)
        else:
            relived(runs)


if __name__ == "__main__":
    main()
