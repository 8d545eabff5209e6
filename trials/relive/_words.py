"""A comparison in sentences, and as a table in the terminal."""

from rich.console import Console
from rich.text import Text

from trials.relive._compare import Comparison, Guess
from trials.relive._replay import LIVED
from trials.report import words
from trials.report.table import _MISSED, _SHOWN, _cell, _name, _print_whole, _table

CAUTION = (
    "This is an estimate that compares controllers. It does not show what would have happened, and is no "
    "ground for changing a dose."
)


def guess_text(guess: Guess) -> str:
    strength, curve = guess
    return f"× {strength:g}" + ("" if curve == "usual" else f", {curve}")


def period_text(comparison: Comparison) -> str:
    record = comparison.record
    return f"{words.counted(record.days, 'day')}, {words.period(record.readings, record.therapy.timezone)}"


def verdict(comparison: Comparison, controller: str) -> str:
    """The controller's time in range and under 70 over all guesses, beside the record's."""
    found, lived = [run.outcomes for run in comparison.runs[controller].values()], comparison.lived.outcomes

    def span(field: str) -> str:
        values = sorted(getattr(outcomes, field) for outcomes in found)
        ends = dict.fromkeys(words.number(field, value) for value in (values[0], values[-1]))
        return f"{' to '.join(ends)}%, against {words.number(field, getattr(lived, field))}% as lived"

    text = f"Time in range is {span('in_range')}. Time under 70 is {span('below_70')}."
    lower = sum(round(outcomes.below_70, 1) > round(lived.below_70, 1) for outcomes in found)
    if lower and len(found) > 1:
        text += f" That is more time under 70 in {lower} of the {len(found)} guesses at insulin's effect."
    return text


def print_comparison(comparison: Comparison) -> None:
    console, fields = Console(), (*_SHOWN, "daily_insulin_u")
    table = _table(["controller", "strength"], fields)
    for name, runs in comparison.runs.items():
        for index, guess in enumerate([comparison.central] if name == LIVED else runs):
            names = _name("" if index else name), "" if name == LIVED else guess_text(guess)
            table.add_row(*names, *(_cell(field, getattr(runs[guess].outcomes, field)) for field in fields))
        if name != list(comparison.runs)[-1]:
            table.add_section()
    console.print(Text(f"Relived: {period_text(comparison)}", "bold"))
    _print_whole(table, console)
    console.print(Text(_MISSED, "dim"), Text(CAUTION), sep="\n")
