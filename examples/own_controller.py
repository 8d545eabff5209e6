"""Your own controller beside ours and oref0, on the same virtual people and days. oref0 needs Node.js."""

import argparse

import choki


def proportional(case: choki.Case) -> float:
    """The scheduled rate, and 1% more for each mg/dL over the target. The safety gate has the last word."""
    reading_mg_dl = case.history.readings.glucose_mg_dl[-1]
    excess_mg_dl = reading_mg_dl - case.therapy.target_at(case.now_s)
    return case.therapy.scheduled_u_per_h(case.now_s) * max(1 + excess_mg_dl / 100, 0)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--patients", default="adults")
parser.add_argument("--days", type=int, default=2)
options = parser.parse_args()

result = choki.trial(
    "missed", [proportional, "adaptive", "oref0"], options.patients, days=options.days, seed=100
)

shown = ["gri", "in_range", "below_70"]
print("Means over people, with 95% confidence intervals")
print(choki.summary(result).loc[shown].round(1))
print("\nThe difference from oref0, person by person")
print(choki.summary(result, baseline="oref0").loc[shown].round(1))
