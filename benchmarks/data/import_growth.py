"""Time and memory of `choki import`: `python -m benchmarks.data.import_growth [--formats plain xlsx ...]`.

Each run is a process of its own on a new SQLite file. Times are CPU seconds, less those of a one-row import.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from device_adapters.exports.sources import MAX_TOTAL_MB
from tests.support.workbooks import ods, xlsx, zipped

# Ten years of five-minute readings, less the few days that a sheet has no rows for.
ROWS = 1_048_000
REFUSAL_MEMORY_MB = 1500
START_S = datetime(2013, 1, 1, tzinfo=UTC).timestamp()


class Format(NamedTuple):
    head: str
    row: Callable[[int, str, int], str]  # from the row's number, its time without a zone, and mg/dL
    between: str = "\n"
    tail: str = "\n"
    pack: Callable[[str], bytes] | None = None


def _entry(number: int, time: str, glucose: int) -> str:
    times = {"date": int(1000 * START_S) + 300_000 * number, "dateString": f"{time}.000Z"}
    return json.dumps({"_id": f"{number:024x}", "type": "sgv", "sgv": glucose, "direction": "Flat", **times})


def _datum(number: int, time: str, glucose: int) -> str:
    reading = {"type": "cbg", "units": "mmol/L", "value": round(glucose / 18.016, 5)}
    return json.dumps({"id": f"{number:032x}", "time": f"{time}.000Z", "deviceTime": time, **reading})


def _glooko_zip(text: str) -> bytes:
    """Glooko starts a new file after 20,000 readings."""
    header, *lines = text.splitlines(keepends=True)
    return zipped({f"{n:08}": header + "".join(lines[n : n + 20_000]) for n in range(0, len(lines), 20_000)})


def _text_cell(text: str) -> str:
    return f'<c t="inlineStr"><is><t>{text}</t></is></c>'


FORMATS = {
    "glooko": Format(
        "Timestamp,CGM Glucose Value (mg/dl),Serial Number\n",
        lambda _, time, glucose: f"{time},{glucose},1",
        pack=_glooko_zip,
    ),
    "xlsx": Format(
        f"<row>{_text_cell('time')}{_text_cell('glucose')}</row>",
        lambda _, time, glucose: f"<row>{_text_cell(time)}<c><v>{glucose}</v></c></row>",
        pack=xlsx,
    ),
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
            time = datetime.fromtimestamp(START_S + 300 * number, UTC).isoformat()[:19]
            glucose = 130 + round(60 * math.sin(number / 50)) + number % 3
            file.write(format.between * (number > 0) + format.row(number, time, glucose))
        file.write(format.tail)
    if format.pack:
        path.write_bytes(format.pack(path.read_text()))
    return path


def import_(path: Path, undo: bool = False, memory_mb: int | None = None) -> Run:
    what = ["--undo", "1"] if undo else [str(path), "--timezone", "UTC"]
    cap = ["sh", "-c", f'ulimit -v {1000 * memory_mb} && exec "$@"', "sh"] if memory_mb else []
    with subprocess.Popen(
        [*cap, sys.executable, "-m", "choki", "import", *what, "--database", f"{path}.db", "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Run(os.waitstatus_to_exitcode(status), output, usage.ru_utime + usage.ru_stime, peak_mb)


def _write_named(path: Path, name: str, rows: int) -> None:
    write(path, FORMATS[name], rows)


def growth(folder: Path, name: str) -> str:
    runs = []
    for rows in (1, ROWS // 10, ROWS):
        path = folder / f"{name}{rows}"
        with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts from its parent's
            pool.submit(_write_named, path, name, rows).result()
        runs.append(run := import_(path))
        if run.status or json.loads(run.output)["added"]["readings"] != rows:
            sys.exit(f"{name}, {rows} rows: {run.output}")
    start, tenth, whole = runs
    tenth_s, whole_s = tenth.cpu_s - start.cpu_s, whole.cpu_s - start.cpu_s
    if (undo := import_(path, undo=True)).status:
        sys.exit(f"{name} was not undone: {undo.output}")
    times = f"{tenth_s:.1f} | {whole_s:.1f} | {whole_s / tenth_s:.1f}"
    memory = f"{whole.peak_mb:.0f} | {(whole.peak_mb - start.peak_mb) / (tenth.peak_mb - start.peak_mb):.1f}"
    return (
        f"| {name} | {path.stat().st_size / 1e6:.0f} | {times} | {memory} | {undo.cpu_s / whole.cpu_s:.2f} |"
    )


def refusals(folder: Path) -> None:
    megabyte = b"2023-01-01T00:00:00Z,100\n" * 40_000
    with (folder / "file").open("wb") as file:
        file.truncate((MAX_TOTAL_MB + 1) * len(megabyte))
    with (
        zipfile.ZipFile(folder / "zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("readings.csv", "w") as member,
    ):
        member.writelines([megabyte] * (MAX_TOTAL_MB + 1))
    shutil.copy(folder / "zip", folder / "workbook")
    with zipfile.ZipFile(folder / "workbook", "a") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
    far = '<row><c><v>1</v></c></row><row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
    (folder / "xlsx with a far cell").write_bytes(xlsx(far))
    (folder / "ods with a repeated cell").write_bytes(ods([[1]], repeated=1_000_000))
    start_s = import_(write(folder / "one", FORMATS["plain"], 1)).cpu_s
    print(
        f"\n| refused within {REFUSAL_MEMORY_MB} MB | time over a one-row import's | peak MB |\n|---|---|---|"
    )
    for name in ("file", "zip", "workbook", "xlsx with a far cell", "ods with a repeated cell"):
        if (run := import_(folder / name, memory_mb=REFUSAL_MEMORY_MB)).status != 2:
            sys.exit(f"The {name} was not refused: {run.output}")
        print(f"| {name} | {run.cpu_s / start_s:.1f} | {run.peak_mb:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--formats", nargs="+", choices=FORMATS, default=["plain", "nightscout", "glooko", "xlsx"]
    )
    options = parser.parse_args()
    print(f"Ten years of five-minute readings are {ROWS:,} rows.\n")
    print("| format | file, MB | a year, s | ten years, s | ratio | peak MB | ratio | undo over import |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.formats:
            print(growth(Path(folder), name), flush=True)
        refusals(Path(folder))


if __name__ == "__main__":
    main()
