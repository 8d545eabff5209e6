"""What a reading costs when its window is crowded: `python -m benchmarks.service.crowded_window`.

Each row is the median of five readings, in this process, over that of a patient with an ordinary day.
"""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.gate.trials import print_header, print_row
from service.store.record import RecordRow
from tests.support.service import START_S, THERAPY, at, in_process, reading, send

CROWDS = {
    "readings": lambda n, time_s: RecordRow("reading", time_s, 100 + 90 * (n % 2)),
    "readings, each from another sensor": lambda n, time_s: RecordRow(
        "reading", time_s, 150, None, f"clean:{n}"
    ),
    "boluses": lambda n, time_s: RecordRow("bolus", time_s, 0.0001),
    "extended meals": lambda n, time_s: RecordRow("meal", time_s, 0.001, 360),
    "deliveries": lambda n, time_s: RecordRow("delivery", time_s, n % 3, 30),
    "overrides": lambda n, time_s: RecordRow("override", time_s, None, 60, f"insulin {50 + n % 100}"),
}
SIZES = (10_000, 100_000)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, in_process(Path(folder), deadline_s=60) as api:

        def median_s(patient: str, crowd: list[RecordRow]) -> float:
            api.params = {"patient": patient}
            api.put("/therapy", json=THERAPY | {"controller": "adaptive"}, headers=at(-1440))
            api.app.state.service.store.import_records(patient, crowd)
            send(api, "/cgm-reading", [reading(minute) for minute in range(-1440, 1, 5)], 0)
            times_s = []
            for minute in range(5, 30, 5):
                started = time.perf_counter()
                send(api, "/cgm-reading", reading(minute), minute)
                times_s.append(time.perf_counter() - started)
            return statistics.median(times_s)

        usual_s = median_s("usual", [])
        print(f"An ordinary day takes {1000 * usual_s:.0f} ms.\n")
        print_header("records 20 ms apart", *(f"{size:,}" for size in SIZES))
        for name, record in CROWDS.items():
            crowds = ([record(n, START_S - 0.02 * n) for n in range(size)] for size in SIZES)
            print_row(
                name, *(f"{median_s(f'{name} {len(crowd)}', crowd) / usual_s:.1f} ×" for crowd in crowds)
            )


if __name__ == "__main__":
    main()
