"""What tuning minimises: a smoothed risk over new days in all three worlds, with lows weighted further.

It meets only the real people of fold A, every second of simglucose's, and bodies and days from seed 100 up.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from benchmarks.people import FOLDS, week_of
from benchmarks.tuning.lanes import Lane, relived, simulated, stacked
from benchmarks.tuning.pool import scenario_named
from benchmarks.tuning.smooth_loop import Run
from controller_core.numerics import Array, jax, jnp
from controller_core.predictor.timeline import DAY_STEPS
from trials.cohort import select_patients
from trials.relive import CURVES, STRENGTHS
from trials.scenarios.files import STANDARD
from trials.world import draw_world

# The loss is a sum over a batch, and this many people make one world of it.
PEOPLE_A_WORLD = 13
DAYS, PEOPLE_SEED, WEEKS, RELIVED = 2, 100, 3, 16
# One person in each for every step, in the order of the bodies' names.
SCENARIOS = {
    "fast": (*STANDARD, "recovery", "varied-missed"),
    "hovorka": ("missed",) * 4 + ("everyday",) + ("fasting",) * 3,
    "kanderian": ("missed",) * 3 + ("everyday",) + ("fasting",) * 2,
}
PATIENTS = {
    "fast": select_patients("all")[1::2],
    "hovorka": select_patients("drawn:10", "hovorka"),
    "kanderian": select_patients("drawn:10", "kanderian"),
}
EVERY_WEEK = tuple((person, back) for person in FOLDS["a"] for back in range(WEEKS))
REPLAYS = (*((strength, "usual") for strength in STRENGTHS), *((1.0, curve) for curve in CURVES))


class Weights(NamedTuple):
    """Of percentages, but for the risk index and the mean step in scheduled rates."""

    risk: float
    below_70: float = 0.0
    below_54: float = 0.0
    second_day_below_70: float = 0.0
    step: float = 1.0
    at_zero: float = 0.0
    near_maximum: float = 0.0


def weights(real_lows: float) -> np.ndarray:
    """A row for each person of a batch."""
    rows = []
    for plant, names in SCENARIOS.items():
        for name in names:
            fasts = name == "fasting"
            if plant == "fast":
                rows.append(Weights(2.3, 0.0, 1.0, 1.8 * fasts))
            else:
                risk = (1.32 if plant == "hovorka" else 1.65) * (0.3 if fasts else 1.0)
                rows.append(Weights(risk, 1.3, 0.0, 1.08 * fasts))
    return np.array(rows + [Weights(1.0, real_lows, 3.0, 0.0, 10.0, 0.07, 0.05)] * RELIVED)


def batch(random: np.random.Generator, among: Collection = EVERY_WEEK) -> tuple[dict[str, Lane], list[tuple]]:
    """New days, and who lives each: (plant, scenario, patient), or one of the real weeks in `among`."""
    lanes, who = {}, []
    for plant, names in SCENARIOS.items():
        people = [(plant, name, str(random.choice(PATIENTS[plant]))) for name in names]
        seeds = random.integers(100, 10**6, len(names)).tolist()
        lanes[plant] = stacked(
            simulated(draw_world(scenario_named(name), patient, DAYS, seed, PEOPLE_SEED, plant=plant))
            for (_, name, patient), seed in zip(people, seeds, strict=True)
        )
        who += people
    weeks = [
        (person, int(random.choice([back for back in range(WEEKS) if (person, back) in among])))
        for person in np.resize(FOLDS["a"], RELIVED).tolist()
    ]
    replays = (REPLAYS[index] for index in random.integers(len(REPLAYS), size=RELIVED))
    lanes["relived"] = stacked(
        relived(
            week_of(*week),
            int(random.integers((7 - DAYS) * DAY_STEPS + 1)),
            DAYS * DAY_STEPS,
            strength,
            CURVES[curve],
        )
        for week, (strength, curve) in zip(weeks, replays, strict=True)
    )
    return lanes, who + weeks


def loss(run: Run, lanes: dict[str, Lane], weights: Array) -> Array:
    scored = jnp.concatenate([lanes[name].days.scored for name in sorted(lanes)])
    shares = 100 * scored / (scored.sum(axis=1, keepdims=True) + 1)

    def under(
        edge: float, width: float, values: Array = run.glucose_mg_dl, when: Array | float = 1.0
    ) -> Array:
        return (shares * when * jax.nn.sigmoid((edge - values) / width)).sum(axis=1)

    low, very_low = under(70, 3.5), under(54, 3.5)
    terms = Weights(
        risk=2.4 * low + 0.6 * very_low + 0.8 * (200 - under(180, 8) - under(250, 14)),
        below_70=low,
        below_54=very_low,
        second_day_below_70=under(70, 3.5, when=DAYS * (np.arange(DAYS * DAY_STEPS) // DAY_STEPS == 1)),
        step=jnp.sqrt(jnp.diff(run.move) ** 2 + 0.003).mean(axis=1),
        at_zero=under(0.12, 0.08, run.move),
        near_maximum=under(-3.4, 0.2, -run.move),
    )
    return (jnp.stack(terms, axis=1) * weights).sum()
