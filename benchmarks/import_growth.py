"""Time and memory of `choki import`: `python -m benchmarks.import_growth [--formats plain nightscout ...]`.

Each run is a process of its own on a new SQLite file. Times are CPU seconds, less those of a one-row import.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from device_adapters.exports.sources import MAX_TOTAL_MB

YEAR_ROWS = 365 * 24 * 60
START_S = datetime(2023, 1, 1, tzinfo=UTC).timestamp()


class Format(NamedTuple):
    head: str
    row: Callable[[int, str, int], str]  # from the row's number, its time without a zone, and mg/dL
    between: str = "\n"
    tail: str = "\n"


def _entry(number: int, time: str, glucose: int) -> str:
    times = {"date": int(1000 * START_S) + 60_000 * number, "dateString": f"{time}.000Z"}
    return json.dumps({"_id": f"{number:024x}", "type": "sgv", "sgv": glucose, "direction": "Flat", **times})


def _datum(number: int, time: str, glucose: int) -> str:
    reading = {"type": "cbg", "units": "mmol/L", "value": round(glucose / 18.016, 5)}
    return json.dumps({"id": f"{number:032x}", "time": f"{time}.000Z", "deviceTime": time, **reading})


FORMATS = {
    "plain": Format("time,glucose_mg_dl\n", lambda _, time, glucose: f"{time}Z,{glucose}"),
    "nightscout": Format("[", _entry, ",\n", "]"),
    "tidepool": Format("[", _datum, ",\n", "]"),
    "clarity": Format(
        "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Glucose Value (mg/dL)\n",
        lambda number, time, glucose: f"{number},{time},EGV,{glucose}",
    ),
}


class Run(NamedTuple):
    status: int
    output: str
    cpu_s: float
    peak_mb: float


def write(path: Path, format: Format, rows: int) -> Path:
    with path.open("w") as file:
        file.write(format.head)
        for number in range(rows):
            time = datetime.fromtimestamp(START_S + 60 * number, UTC).isoformat()[:19]
            glucose = 130 + round(60 * math.sin(number / 50)) + number % 3
            file.write(format.between * (number > 0) + format.row(number, time, glucose))
        file.write(format.tail)
    return path


def import_(path: Path) -> Run:
    arguments = ["import", str(path), "--timezone", "UTC", "--database", f"{path}.db", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "choki", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Run(os.waitstatus_to_exitcode(status), output, usage.ru_utime + usage.ru_stime, peak_mb)


def growth(folder: Path, name: str) -> str:
    runs = []
    for rows in (1, YEAR_ROWS // 10, YEAR_ROWS):
        path = write(folder / f"{name}{rows}", FORMATS[name], rows)
        runs.append(run := import_(path))
        if run.status or json.loads(run.output)["added"]["readings"] != rows:
            sys.exit(f"{name}, {rows} rows: {run.output}")
    start, tenth, year = runs
    tenth_s, year_s = tenth.cpu_s - start.cpu_s, year.cpu_s - start.cpu_s
    size_mb = path.stat().st_size / 1e6
    times = f"{tenth_s:.1f} | {year_s:.1f} | {year_s / tenth_s:.1f}"
    return f"| {name} | {size_mb:.0f} | {times} | {year.peak_mb:.0f} |"


def refusals(folder: Path) -> None:
    megabyte = b"2023-01-01T00:00:00Z,100\n" * 40_000
    with (folder / "file").open("wb") as file:
        file.truncate((MAX_TOTAL_MB + 1) * len(megabyte))
    with (
        zipfile.ZipFile(folder / "zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("readings.csv", "w") as member,
    ):
        member.writelines([megabyte] * (MAX_TOTAL_MB + 1))
    start_s = import_(write(folder / "one", FORMATS["plain"], 1)).cpu_s
    print(f"\n| over {MAX_TOTAL_MB} MB | refused in, s | a one-row import, s | peak MB |\n|---|---|---|---|")
    for name in ("file", "zip"):
        if (run := import_(folder / name)).status != 2 or "too large" not in run.output:
            sys.exit(f"The {name} was not refused: {run.output}")
        print(f"| {name} | {run.cpu_s:.1f} | {start_s:.1f} | {run.peak_mb:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=["plain", "nightscout"])
    options = parser.parse_args()
    print(f"A year of one-minute readings is {YEAR_ROWS:,} rows.\n")
    print("| format | file, MB | a tenth, s | a year, s | ratio | peak MB |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.formats:
            print(growth(Path(folder), name), flush=True)
        refusals(Path(folder))


if __name__ == "__main__":
    main()
