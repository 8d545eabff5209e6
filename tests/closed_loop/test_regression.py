"""Fails when control gets worse. Each bound is a little above what this small trial gives."""

import numpy as np
import pytest

from trials.report.scores import score
from trials.runner import run_trial

PEOPLE = ["adolescent#002", "adolescent#007", "adult#004", "adult#009", "child#001", "child#008"]


def means(traces):
    scores = [score(trace) for trace in traces]
    return np.mean([(one.gri, one.below_70) for one in scores], axis=0)


@pytest.mark.parametrize(
    ("scenario", "most_gri", "most_below_70"),
    [("everyday", 14.7, 2.9), ("sensitive", 21.3, 6.7), ("resistant", 17.2, 0.5)],
)
def test_from_settings_alone(scenario, most_gri, most_below_70):
    gri, below_70 = means(run_trial(scenario, "adaptive", PEOPLE, days=2, seed=200).traces)
    assert gri <= most_gri
    assert below_70 <= most_below_70


def test_learned_habits_help_and_bring_few_lows_on_a_day_without_food():
    people, scenarios = PEOPLE[::2], ["unannounced", "fasting"]
    day_one = run_trial("unannounced", "adaptive", people, days=2, seed=200)
    learned = run_trial(scenarios, "adaptive", people, days=2, learn_days=7, seed=200)
    assert means(learned.select("unannounced"))[0] <= 0.82 * means(day_one.traces)[0]
    assert means(learned.select("fasting"))[1] <= 0.5
