"""How the glucose target trades lows against highs, with 95% confidence intervals over people."""

import argparse

import matplotlib.pyplot as plt

import choki

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--targets", type=int, nargs="+", default=[100, 115, 130, 145], help="in mg/dL")
parser.add_argument("--patients", default="adults")
parser.add_argument("--days", type=int, default=2)
parser.add_argument("--out", default="sweep.png")
options = parser.parse_args()

# Any key of a scenario file can be swept like this. Every value meets the same people on the same days.
scenarios = [
    {"extends": "everyday", "name": f"target {target}", "therapy": {"target_mg_dl": target}}
    for target in options.targets
]
summary = choki.summary(choki.trial(scenarios, "adaptive", options.patients, days=options.days, seed=100))

labels = {"below_70": "% of time under 70 mg/dL", "above_180": "% of time over 180 mg/dL", "gri": "GRI"}
print(summary.loc[list(labels)].round(1))
figure, panels = plt.subplots(1, len(labels), figsize=(10, 3), layout="constrained")
for axes, (outcome, label) in zip(panels, labels.items(), strict=True):
    rows = summary.loc[outcome]
    reach = [rows["mean"] - rows["low"], rows["high"] - rows["mean"]]
    axes.errorbar(options.targets, rows["mean"], reach, fmt="o-", capsize=3)
    axes.set(xlabel="target, mg/dL", ylabel=label, xticks=options.targets)
figure.savefig(options.out)
print(f"Wrote {options.out}")
