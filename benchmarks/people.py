"""The real people that benchmarks read, and their two folds. docs/data.md names the sources.

Their files are health data and no part of this project. `CHOKI_SAMPLES` names the folder that holds them;
a folder `people` beside it is searched too.
"""

import os
from functools import cache
from pathlib import Path

from controller_core.records import History
from device_adapters.exports import read_exports
from trials.backtest.period import known_at
from trials.relive import RecordedDays, last_days

SAMPLES = Path(os.environ.get("CHOKI_SAMPLES", Path(__file__).resolve().parents[2] / "shared" / "samples"))
_AZT1D = (1, 4, 5, 7, 8, 9, 12, 14, 16, 19, 21, 24)
FILES = {
    **{f"AZT1D {number:02}": (f"azt1d_subject{number:02}.csv", "America/Phoenix") for number in _AZT1D},
    **{f"T1D-UOM {number}": (f"t1d_uom_{number}.zip", "Europe/London") for number in (2307, 2308, 2309)},
}
EVERYONE = tuple(FILES)
FOLDS = {"a": EVERYONE[::2], "b": EVERYONE[1::2]}


def path_of(person: str, samples: Path = SAMPLES) -> Path | None:
    paths = (folder / FILES[person][0] for folder in (samples, samples.parent / "people"))
    return next((path for path in paths if path.exists()), None)


def absent(samples: Path = SAMPLES) -> str | None:
    """A sentence that names the missing files, if any are."""
    names = [FILES[person][0] for person in EVERYONE if path_of(person, samples) is None]
    return f"Skipped: {', '.join(names)} not found in {samples}; set CHOKI_SAMPLES." if names else None


@cache
def history_of(person: str, samples: Path = SAMPLES) -> History:
    return read_exports([path_of(person, samples)], FILES[person][1]).history


@cache
def week_of(person: str, weeks_back: int = 0, samples: Path = SAMPLES) -> RecordedDays:
    """The last recorded week, or an earlier one."""
    history = history_of(person, samples)
    if weeks_back:
        history = known_at(history, 0.0, week_of(person, weeks_back - 1, samples).start_s)
    return last_days(history, 7, FILES[person][1])
