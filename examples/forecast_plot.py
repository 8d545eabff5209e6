"""Learns from your own export, and plots a forecast beside what then happened."""

import argparse
from datetime import timedelta

import matplotlib.pyplot as plt
from matplotlib.dates import DateFormatter

import choki

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", help="a device's export, or a CSV with a time and a glucose column")
parser.add_argument("--timezone", help="the zone of the file's local times, such as Europe/Rome")
parser.add_argument("--out", default="forecast.png")
options = parser.parse_args()

try:
    person = choki.read(options.file, timezone=options.timezone)
except choki.InvalidInput as error:
    parser.error(str(error))
print(*person.notes, sep="\n")

# Neither learning nor the forecast sees the last three hours.
at = person.last_reading_time - timedelta(hours=3)
learned = choki.learn(person, at=at)
print(learned.reason.message)
forecast = choki.forecast(person, learned.model, at=at)

readings = choki.to_frame(person)["glucose_mg_dl"].dropna()[at - timedelta(hours=6) :]
figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
axes.plot(readings, "k.", markersize=4, label="readings")
axes.plot(forecast["mean_mg_dl"], label="forecast under scheduled basal")
axes.fill_between(forecast.index, forecast["low_mg_dl"], forecast["high_mg_dl"], alpha=0.2, label="80% band")
axes.xaxis.set_major_formatter(DateFormatter("%H:%M", at.tzinfo))
axes.set(title=f"Forecast at {at:%Y-%m-%d %H:%M %Z}", ylabel="glucose, mg/dL")
axes.legend()
figure.savefig(options.out)
print(f"Wrote {options.out}")
