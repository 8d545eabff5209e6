"""How often each guard fires on real sensors: `python -m benchmarks.gate_sensors [--samples DIR]`.

The gate is asked for a raise at every reading. `stale_sensor` counts the gaps of over 12 minutes instead.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.gate_trials import print_header, print_row
from benchmarks.real_people import SAMPLES
from controller_core.decision import Proposal, SolveStatus
from controller_core.readings import usable
from controller_core.records import History, Readings
from controller_core.safety.gate import gate
from controller_core.safety.sensor import MAX_GAP_S, STALE_S
from controller_core.therapy import Schedule, Therapy
from device_adapters.exports import read_exports

GUARDS = ("low", "predicted_low", "sensor_jump", "sensor_rebound", "stuck_sensor", "too_few_readings")
RAISE = Proposal(SolveStatus.SOLVED, 2.0)
THERAPY = Therapy("UTC", Schedule.constant(1), Schedule.constant(50), Schedule.constant(10), 4.0)


def cells(readings: Readings) -> list[str]:
    time_s = usable(readings, -np.inf, np.inf).time_s
    # Each decision sees only the readings up to its own, as it would have live.
    pasts = (History(readings.between(-np.inf, now_s)) for now_s in time_s)
    codes = np.array(
        [
            gate(RAISE, past, THERAPY, now_s, 0.0).reasons[0].code
            for past, now_s in zip(pasts, time_s, strict=True)
        ]
    )
    gaps_s = np.diff(time_s)
    days = np.minimum(gaps_s, MAX_GAP_S).sum() / 86400
    fired = [codes == guard for guard in GUARDS]
    return [
        f"{days:.0f}",
        f"{np.median(gaps_s) / 60:.0f}",
        *(f"{(on[1:] & ~on[:-1]).sum() / days:.2f} ({100 * on.mean():.1f})" for on in fired),
        f"{(gaps_s > STALE_S).sum() / days:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=Path, default=SAMPLES, help="the folder that holds people's files")
    folder = parser.parse_args().samples
    paths = sorted(path for path in folder.glob("*") if path.suffix in (".csv", ".json", ".zip"))
    if not paths:
        print(f"Skipped: there are no exports in {folder}; give --samples DIR.")
        return
    print("Episodes a day, and in brackets the percentage of readings at which the guard settled the rate.\n")
    print_header("file", "days", "cadence, min", *(f"`{guard}`" for guard in (*GUARDS, "stale_sensor")))
    for path in paths:
        print_row(path.stem, *cells(read_exports([path], None, assume_utc=True).history.readings))


if __name__ == "__main__":
    main()
