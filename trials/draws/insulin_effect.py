"""How strongly insulin acts, by time of day, by day, and with exercise."""

import numpy as np

from controller_core.records import Floats
from trials.draws.streams import Streams, steps
from trials.results import STEP_MIN, STEPS_PER_DAY
from trials.scenarios.schema import Scenario, Sensitivity, minute_of_day


def draw_insulin_effect(scenario: Scenario, streams: Streams, days: int) -> tuple[Floats, Floats]:
    """For each step: the factor on insulin's effect, and the minutes of an exercise override set then."""
    daily = np.exp(scenario.sensitivity.daily_sd_percent / 100 * streams.normal("sensitivity", days, 1))
    effect = np.outer(daily, _by_time_of_day(scenario.sensitivity)).ravel()
    exertion, override_min = np.ones(len(effect)), np.zeros(len(effect))
    for exercise, start, _ in streams.occurrences("exercise", scenario.exercise, days):
        end = start + steps(exercise.duration_min)
        since_end_min = np.maximum(np.arange(start, len(effect)) + 1 - end, 0) * STEP_MIN
        share = np.exp(-since_end_min / exercise.fade_min) if exercise.fade_min else since_end_min == 0
        exertion[start:] = np.maximum(exertion[start:], 1 + (exercise.factor - 1) * share)
        if exercise.announced:
            told = max(start - steps(exercise.notice_min), 0)
            override_min[told] = max(override_min[told], (end - told) * STEP_MIN)
    for need, start, _ in streams.occurrences("need", scenario.needs, days):
        effect[start : start + steps(need.duration_min)] *= 100 / need.insulin_percent
    return effect * exertion, override_min


def draw_announced_needs(scenario: Scenario, streams: Streams, days: int) -> dict[int, tuple[float, float]]:
    """By the step at which an insulin override is set: its minutes and its percentage."""
    needs = streams.occurrences("need", scenario.needs, days)
    return {start: (need.duration_min, need.insulin_percent) for need, start, _ in needs if need.announced}


def _by_time_of_day(sensitivity: Sensitivity) -> Floats:
    minutes = np.arange(STEPS_PER_DAY) * STEP_MIN
    phase = 2 * np.pi * (minutes - minute_of_day(sensitivity.peak)) / 1440
    effect = sensitivity.factor * (1 + sensitivity.amplitude_percent / 100 * np.cos(phase))
    if sensitivity.schedule:
        periods = sorted((minute_of_day(period.start), period.factor) for period in sensitivity.schedule)
        starts, factors = np.array(periods).T
        effect *= factors[starts.searchsorted(minutes, "right") - 1]
    return effect
