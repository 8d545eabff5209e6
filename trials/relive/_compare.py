"""One record under several controllers, and under several guesses at what insulin does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from trials.arms import Arm
from trials.relive._effect import CURVES, STRENGTHS
from trials.relive._record import UNSCORED_STEPS, RecordedDays
from trials.relive._replay import LIVED, Relived, as_lived, learned_model, relive
from trials.report.document import FORMAT_VERSION
from trials.results import STEP_MIN

# A strength, and the name of a curve.
Guess = tuple[float, str]
USUAL_GUESSES = (*((strength, "usual") for strength in STRENGTHS), (1.0, "faster"), (1.0, "slower"))


@dataclass(frozen=True, eq=False)
class Comparison:
    record: RecordedDays
    runs: dict[str, dict[Guess, Relived]]  # by controller, with `lived` first
    notices: tuple[str, ...]

    @property
    def guesses(self) -> list[Guess]:
        return list(self.runs[LIVED])

    @property
    def controllers(self) -> list[str]:
        return [name for name in self.runs if name != LIVED]

    @property
    def central(self) -> Guess:
        """The guess that is closest to the rule of thumb."""
        return min(self.guesses, key=lambda guess: abs(guess[0] - 1))

    @property
    def lived(self) -> Relived:
        return self.runs[LIVED][self.central]

    def to_json(self) -> dict[str, Any]:
        """The other curves are listed apart, so that a controller and a strength name one of `results`."""
        rows = [
            {"controller": name, "strength": guess[0], "curve": guess[1]}
            | runs[guess].outcomes.to_json()
            | runs[guess].basal_figures
            for guess in self.guesses
            for name, runs in self.runs.items()
        ]
        return {
            "version": FORMAT_VERSION,
            "days": self.record.days,
            "unscored_hours": UNSCORED_STEPS * STEP_MIN / 60,
            "timezone": self.record.therapy.timezone,
            "therapy": self.record.therapy.to_json(),
            "results": [row for row in rows if row["curve"] == "usual"],
            "other_curves": [row for row in rows if row["curve"] != "usual"],
            "notices": list(self.notices),
        }


def compare(
    record: RecordedDays,
    arms: Sequence[Arm],
    guesses: Sequence[Guess],
    learn_days: int,
    progress: Callable[[int, int], None],
) -> Comparison:
    """`progress` is told the days done and their total."""
    total, done = record.days * len(arms) * len(guesses), count(1)
    runs = {LIVED: {guess: as_lived(record, guess[0], CURVES[guess[1]]) for guess in guesses}}
    notices = list(record.notices)
    for arm in arms:
        model = None
        if arm.learns and learn_days:
            learned = learned_model(record, arm, learn_days)
            model = learned.model
            verdict = "learned from" if model else "starts without a model, since it could not learn from"
            notices.append(f"{arm.name} {verdict} the days before. {learned.reason.message}")
        runs[arm.name] = {
            (strength, curve): relive(
                record,
                arm,
                model,
                strength=strength,
                curve=CURVES[curve],
                on_day=lambda _: progress(next(done), total),
            )
            for strength, curve in guesses
        }
        traces = [run.trace for run in runs[arm.name].values() if run.trace]
        if failed := sum(trace.steps_settled_by("solver_failed") for trace in traces):
            steps = sum(len(trace.reason) for trace in traces)
            notices.append(f"{arm.name} gave no rate in {failed:,} of {steps:,} steps, which fell back.")
    return Comparison(record, runs, tuple(notices))
