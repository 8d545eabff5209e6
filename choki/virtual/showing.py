"""A virtual person's run in the terminal: progress on standard error, and then the outcomes."""

import time
from collections.abc import Iterable
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from choki.virtual.person import VirtualPerson
from choki.virtual.simulated import Step
from trials.arms import arm_named
from trials.loop import live
from trials.report import print_table
from trials.results import STEP_MIN, STEPS_PER_DAY, Trace, TrialResult

# Without a terminal there is no bar, but a line this often.
LINE_EVERY_STEPS = STEPS_PER_DAY // 4


def watch(person: VirtualPerson, steps: Iterable[Step], seconds_per_day: float = 0.0) -> None:
    """Runs the steps, no faster than `seconds_per_day`."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    started_s = time.monotonic()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=person.steps)
        for command, learned in steps:
            day, step = divmod(person.step - 1, STEPS_PER_DAY)
            hour, minute = divmod(round((step + 1) * STEP_MIN), 60)
            basal = f"{command.rate_u_per_h:5.2f} U/h" if command else "pump out of reach"
            now = f"Day {day + 1} {hour:02}:{minute:02}  {person.glucose_mg_dl:3.0f} mg/dL  {basal}"
            bar.update(task, completed=person.step, description=now)
            if not console.is_terminal and person.step % LINE_EVERY_STEPS == 0:
                console.print(f"{now}  {person.step / person.steps:4.0%}")
            if learned:
                console.print(f"Night {day + 1}: {learned['last_learning']['reason']['message']}")
            time.sleep(max(started_s + seconds_per_day * person.step / STEPS_PER_DAY - time.monotonic(), 0))


def on_constant_basal(person: VirtualPerson, scenario: str) -> Trace:
    """The same person on the same days, with no controller."""
    (wearer,) = live([person.world], arm_named("constant"), plant=person.plant)
    return wearer.trace(Path(scenario).stem)


def print_beside(person: VirtualPerson, other: Trace, seed: int) -> None:
    """The outcomes of a person who has lived all their days, and those of the other trace."""
    traces = (person.trace(other.scenario), other)
    print_table(TrialResult(traces, person.steps // STEPS_PER_DAY, 0, seed, person.plant))
