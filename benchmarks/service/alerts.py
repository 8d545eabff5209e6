"""The messages that 15 real people would have got: `python -m benchmarks.service.alerts [--fold a|b]`.

Each whole history is followed in advisory mode, with a day-one model that was fitted on the other fold.
The service's own rules decide what is sent, and nobody acknowledges anything. docs/alerts.md has the terms.
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.control.tables import interval, print_table
from benchmarks.people import FILES, FOLDS, SAMPLES, absent, history_of
from benchmarks.tuning.population import day_one_without
from controller_core import adaptive
from controller_core.decide import decide
from controller_core.decision import DECISION_WINDOW_S, STEP_S, Reason
from controller_core.local_time import DAY_S
from controller_core.readings import usable
from controller_core.records import Floats, Readings
from controller_core.safety import sensor
from controller_core.safety.alerts import _VERY_LOW_MG_DL, open_alerts
from device_adapters.exports import estimate_therapy
from service._notify.episodes import RECURRING_SETTLE_S, RECURS_WITHIN_S, Episode, Moment, advance
from service._notify.watch import LOOK_EVERY_S
from trials.backtest.period import known_at

LOWS = ("low", "predicted_low")
# A reading under 54 begins a new low after this long without one.
APART_S = 30 * 60.0
# A message warns of a low that begins this long after it.
LEAD_S = (15 * 60.0 - sensor.JITTER_S, 60 * 60.0)
_SEND = Reason("predicted_low", "", {"very_low_in_min": 0.0})

Rule = Callable[[Moment], Iterable[Reason]]


class Message(NamedTuple):
    time_s: float
    code: str
    occasion: str


class Score(NamedTuple):
    days: float
    messages: int
    false_warnings: int
    lows: int
    warned: int


def moments_of(person: str, readings: Readings, samples: Path) -> Iterator[Moment]:
    """At each reading, and every five minutes while the sensor is silent.

    A forecast alone sends nothing, but it keeps a warning open. So the controller is asked only while one is.
    """
    history, model = history_of(person, samples), day_one_without(person, samples)
    therapy = replace(estimate_therapy(history, FILES[person][1])[0], advisory=True, controller="adaptive")
    spans_s, warned_s = pairwise([*readings.time_s.tolist(), 0.0]), -math.inf
    with patch.object(adaptive, "day_one_model", lambda: model):
        for (read_s, next_s), mg_dl in zip(spans_s, readings.glucose_mg_dl.tolist(), strict=True):
            known = known_at(history, read_s - DECISION_WINDOW_S, read_s)
            matters = read_s - warned_s <= RECURRING_SETTLE_S + 2 * STEP_S
            decision = decide(known, therapy, None, read_s) if matters else None
            silent_s = np.arange(read_s + sensor.STALE_S + LOOK_EVERY_S, next_s, STEP_S)
            for now_s in (read_s, *silent_s[silent_s < read_s + 2 * DAY_S].tolist()):
                alerts = open_alerts(known, therapy, now_s, decision)
                warned_s = now_s if any(alert.code in LOWS for alert in alerts) else warned_s
                yield Moment(now_s, alerts, mg_dl if now_s - read_s <= sensor.MAX_GAP_S else None)


def sent(moments: Iterable[Moment], rule: Rule) -> list[Message]:
    known: dict[int, Episode] = {}
    messages = []
    for moment in moments:
        for episode, occasion in advance(list(known.values()), moment._replace(alerts=list(rule(moment)))):
            known[episode.number] = episode
            messages += [Message(moment.now_s, episode.code, occasion)] if occasion else []
        since_s = moment.now_s - RECURS_WITHIN_S
        known = {number: one for number, one in known.items() if (one.closed_s or math.inf) > since_s}
    return messages


def within(minutes: float) -> Rule:
    """Our alerts, with `predicted_low` sent when the trend reaches 54 that soon."""

    def judged(alert: Reason) -> Reason:
        soon = alert.numbers.get("very_low_in_min", math.inf) <= minutes
        return _SEND if soon else Reason("predicted_low", "")

    return lambda moment: (judged(one) if one.code == "predicted_low" else one for one in moment.alerts)


def under(mg_dl: float) -> Rule:
    """Our other alerts, with a plain threshold in the place of `predicted_low`."""

    def rule(moment: Moment) -> Iterator[Reason]:
        yield from (one for one in moment.alerts if one.code != "predicted_low")
        if sensor.LOW_MG_DL <= (moment.glucose_mg_dl or 0) < mg_dl:
            yield _SEND

    return rule


RULES: dict[str, Rule] = {
    "as shipped": lambda moment: moment.alerts,
    **{f"trend reaches 54 in {minutes} min": within(minutes) for minutes in (15, 25)},
    "every `predicted_low`": within(math.inf),
    **{f"threshold at {mg_dl}": under(mg_dl) for mg_dl in (70, 80, 90)},
}


def score(messages: list[Message], readings: Readings) -> Score:
    def followed(starts_s: Floats, events_s: Floats, span_s: tuple[float, float]) -> int:
        first = events_s.searchsorted(starts_s + span_s[0])
        return int((events_s.searchsorted(starts_s + span_s[1], "right") > first).sum())

    alarms = [one for one in messages if one.code in LOWS and one.occasion != "cleared"]
    warnings_s = np.array([one.time_s for one in alarms if one.code == "predicted_low"])
    low_s, very_low_s = (
        readings.time_s[readings.glucose_mg_dl < limit] for limit in (sensor.LOW_MG_DL, _VERY_LOW_MG_DL)
    )
    begins_s = very_low_s[np.diff(very_low_s, prepend=-np.inf) > APART_S]
    return Score(
        np.minimum(np.diff(readings.time_s), sensor.MAX_GAP_S).sum() / DAY_S,
        len(messages),
        len(warnings_s) - followed(warnings_s, low_s, (0.0, LEAD_S[1])),
        len(begins_s),
        followed(begins_s, np.array([one.time_s for one in alarms]), (-LEAD_S[1], -LEAD_S[0])),
    )


def cells(scores: list[Score]) -> tuple[str, ...]:
    days, messages, false, lows, warned = np.array(scores).T
    return (
        f"{messages.sum() / days.sum():.1f}",
        interval(np.divide, false, days, ".2f"),
        f"{(false / days).max():.2f}",
        f"{warned.sum():.0f} of {lows.sum():.0f}",
        interval(np.divide, 100 * warned, lows, ".0f"),
    )


def report(fold: str, samples: Path) -> None:
    scores: dict[str, list[Score]] = {name: [] for name in RULES}
    shipped: Counter[tuple[str, str]] = Counter()
    for person in FOLDS[fold]:
        readings = usable(history_of(person, samples).readings, -np.inf, np.inf)
        moments = list(moments_of(person, readings, samples))
        messages = {name: sent(moments, rule) for name, rule in RULES.items()}
        for name in RULES:
            scores[name].append(score(messages[name], readings))
        shipped.update((one.code, one.occasion) for one in messages["as shipped"])
    days = sum(one.days for one in scores["as shipped"])
    title = f"fold {fold.upper()}: {len(FOLDS[fold])} people, {days:.0f} days"
    header = ("messages a day", "false warnings a day", "most of one person", "lows under 54 warned of", "%")
    print_table((title, *header), ((name, *cells(each)) for name, each in scores.items()))
    occasions = ("opened", "worse", "reminder", "cleared")
    codes = sorted({code for code, _ in shipped})
    rows = ((code, *(f"{shipped[code, occasion] / days:.2f}" for occasion in occasions)) for code in codes)
    print_table(("messages a day, as shipped", *occasions), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=Path, default=SAMPLES, help="the folder of the people's files")
    parser.add_argument("--fold", choices=FOLDS, help="A was tuned on, and B was not; the default is both")
    options = parser.parse_args()
    if missing := absent(options.samples):
        print(missing)
        return
    for fold in [options.fold] if options.fold else FOLDS:
        report(fold, options.samples)


if __name__ == "__main__":
    main()
