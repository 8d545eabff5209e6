"""The time of the gate and its sums, against a whole decision: `python -m benchmarks.gate.speed`."""

from collections.abc import Callable
from timeit import repeat

import numpy as np

from benchmarks.gate.trials import print_header, print_row
from controller_core.basal_run import basal_run
from controller_core.decide import conclude, decide
from controller_core.decision import DECISION_WINDOW_S, Case
from controller_core.readings import usable
from controller_core.records import Boluses, History, Meals, Readings, TempBasals
from controller_core.therapy import Schedule, Therapy

NOW_S = 1.7e9
START_S = NOW_S - DECISION_WINDOW_S


def case(every_s: float, confirmed_after_s: float, basal: Schedule) -> Case:
    time_s = np.arange(START_S, NOW_S + 1, every_s)
    meal_s, issued_s = np.arange(START_S, NOW_S, 4 * 3600.0), time_s[:-1]
    rates = (1 + np.sin(issued_s / 2000), np.full(len(issued_s), 30.0))
    history = History(
        Readings(time_s, np.round(150 + 50 * np.sin(time_s / 3000))),
        Meals(meal_s, np.full(len(meal_s), 40.0)),
        Boluses(meal_s, np.full(len(meal_s), 4.0)),
        TempBasals(issued_s + confirmed_after_s, *rates),
        TempBasals(issued_s, *rates),
    )
    return Case(
        history, Therapy("Europe/Rome", basal, Schedule.constant(40), Schedule.constant(10), 4), None, NOW_S
    )


def best_us(work: Callable[[], object]) -> float:
    return min(repeat(work, number=1, repeat=500)) * 1e6


def cells(case: Case) -> list[str]:
    history, therapy, _, now_s = case
    proposal = decide(*case).proposal
    gate_us, whole_us = best_us(lambda: conclude(case, proposal)), best_us(lambda: decide(*case))
    return [
        f"{gate_us:.0f}",
        f"{100 * gate_us / whole_us:.0f}",
        f"{best_us(lambda: basal_run(history, therapy, START_S, now_s)):.0f}",
        f"{best_us(lambda: usable(history.readings, START_S, now_s)):.0f}",
    ]


def main() -> None:
    stepped = Schedule((0, 6 * 3600, 20 * 3600), (0.8, 1.2, 1.0))
    print_header("26 hours of history", "`conclude`, µs", "% of `decide`", "`basal_run`, µs", "`usable`, µs")
    print_row("as in a trial", *cells(case(300, 0, Schedule.constant(1))))
    print_row("three basal rates, confirmed after 5 s", *cells(case(300, 5, stepped)))
    print_row("the same, with a reading every minute", *cells(case(60, 5, stepped)))


if __name__ == "__main__":
    main()
