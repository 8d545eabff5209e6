"""How often the gate doubts a real sensor: `python -m benchmarks.gate.sensors [FOLDER]...`.

The gate is asked for a raise at every reading, and the alerts are looked at just before each, when they are
likeliest to be open. An alert about the sensor is counted as false unless readings really were missing.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.gate.trials import print_header, print_row
from controller_core.decide import conclude
from controller_core.decision import Case, Proposal, SolveStatus
from controller_core.readings import usable
from controller_core.records import History, Readings
from controller_core.safety.alerts import open_alerts
from controller_core.safety.sensor import MAX_GAP_S
from controller_core.therapy import Schedule, Therapy
from device_adapters.exports import read_exports
from tests.support.samples import SAMPLES

DOUBTS = ("sensor_jump", "sensor_rebound", "stuck_sensor", "too_few_readings")
RAISE = Proposal(SolveStatus.SOLVED, 2.0)
THERAPY = Therapy("UTC", Schedule.constant(1), Schedule.constant(50), Schedule.constant(10), 4.0)


def openings(is_open: NDArray[np.bool_]) -> int:
    return int((is_open[1:] & ~is_open[:-1]).sum())


def cells(readings: Readings) -> list[str]:
    time_s = usable(readings, -np.inf, np.inf).time_s
    settled, alerts = [], []
    for now_s, next_s in pairwise(time_s.tolist()):
        past = History(readings.between(now_s - 4 * 3600, now_s))  # as it would have been live
        decision = conclude(Case(past, THERAPY, None, now_s), RAISE)
        settled.append(decision.command.reasons[0].code)
        alerts.append({alert.code for alert in open_alerts(past, THERAPY, next_s - 1, decision)})
    gaps_s = np.diff(time_s)
    weeks, cadence_s = np.minimum(gaps_s, MAX_GAP_S).sum() / (7 * 86400), np.median(gaps_s)
    missing = gaps_s > 1.5 * cadence_s
    is_open = np.array([bool(codes & {"stale_sensor", "stuck_sensor", "fallback"}) for codes in alerts])
    return [
        f"{7 * weeks:.0f}",
        f"{cadence_s / 60:.0f}",
        f"{openings(is_open & ~missing) / weeks:.2f}",
        f"{openings(is_open & missing) / weeks:.1f}",
        f"{100 * np.isin(settled, DOUBTS).mean():.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", default=[SAMPLES, SAMPLES.with_name("people")])
    parser.add_argument("--samples", type=Path, help="one folder, in place of the others")
    options = parser.parse_args()
    folders = [options.samples] if options.samples else options.folders
    paths = [
        path
        for folder in folders
        for path in sorted(folder.glob("*"))
        if path.suffix in (".csv", ".json", ".zip")
    ]
    if not paths:
        print("Skipped: there are no exports; name a folder that holds some.")
        return
    print_header(
        "file",
        "days",
        "cadence, min",
        "false alerts a week",
        "gaps alerted a week",
        "raises held by doubt, %",
    )
    for path in paths:
        print_row(path.stem, *cells(read_exports([path], None, assume_utc=True).history.readings))


if __name__ == "__main__":
    main()
