"""Fits the rough sensor to real people's readings: `python -m benchmarks.trials.fit_sensor [--samples DIR]`.

No file holds true glucose, so the fit goes by what glucose is too slow to cause: the second difference of
readings five minutes apart. Jitter is added to simglucose's sensor until that difference's typical size, 99th
percentile and correlation with the next one are nearest to the real sensors'. Gaps are counted directly.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks.people import SAMPLES
from controller_core import limits
from controller_core.decision import STEP_S
from controller_core.readings import usable
from device_adapters.exports import read_exports
from trials.draws.sensor import ROUGH, Roughness, jitter
from trials.results import STEPS_PER_DAY
from trials.runner import run_trial

# Five-minute sensors. Left out: the two people whom the forecast benchmark holds out, and AZT1D 08, whose
# fractional values are not a sensor's own.
FILES = ("azt1d_subject05.csv", "t1d_uom_2308.zip", "dexcom_clarity_g6.csv", "nightscout_iaps.zip")
# Anything longer is a sensor that was not worn, or a hole in the export.
MAX_GAP_STEPS = 72


def texture(time_s, glucose):
    """The typical size of the second difference, its 99th percentile, and its lag-one correlation."""
    measured = (glucose > limits.SENSOR_LOW_MG_DL + 1) & (glucose < limits.SENSOR_HIGH_MG_DL)
    linked = (abs(np.diff(time_s) - STEP_S) < 45) & measured[1:] & measured[:-1]
    starts = (linked[:-2] & linked[1:-1] & linked[2:]).nonzero()[0]
    second = np.diff(glucose, 2)
    # Whole numbers make a median jump, so this is the mean of the middle half.
    middle = np.sort(abs(second[starts]))[len(starts) // 4 : -len(starts) // 4].mean()
    return (
        middle,
        np.percentile(abs(second[starts]), 99),
        np.corrcoef(second[starts], second[starts + 1])[0, 1],
    )


def gaps(time_s):
    """Gaps a day, their median length in readings, and the SD of the length's logarithm."""
    missed = np.round(np.diff(time_s) / STEP_S) - 1
    lengths = np.log(missed[(missed >= 1) & (missed <= MAX_GAP_STEPS)])
    if not len(lengths):
        return 0.0, np.nan, np.nan
    return len(lengths) * STEPS_PER_DAY / len(time_s), np.exp(np.median(lengths)), lengths.std()


def simulated(scenario):
    traces = run_trial(scenario, "constant", "adults", days=7, seed=100).traces
    sensor = np.concatenate([trace.sensor_mg_dl for trace in traces])
    return STEP_S * np.isfinite(sensor).nonzero()[0], sensor[np.isfinite(sensor)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=Path, default=SAMPLES, help="the folder that holds the files")
    folder = parser.parse_args().samples
    if absent := [name for name in FILES if not (folder / name).exists()]:
        print(f"Skipped: {', '.join(absent)} not found in {folder}; give --samples DIR.")
        return
    rows = {}
    for name in FILES:
        readings = usable(read_exports([folder / name], "UTC").history.readings, 0, np.inf)
        rows[name] = (*texture(readings.time_s, readings.glucose_mg_dl), *gaps(readings.time_s))
    rows["median of the files"] = real = np.nanmedian(list(rows.values()), axis=0)
    time_s, smooth = simulated("everyday")
    rows["`simglucose`"] = (*texture(time_s, smooth), *gaps(time_s))
    rough = simulated("varied-everyday")
    rows["`rough`"] = (*texture(*rough), *gaps(rough[0]))

    print("| sensor | typical second difference, mg/dL | 99th percentile | lag-one correlation ", end="")
    print(f"| gaps a day | median gap, readings | SD of log length |\n{'|---' * 7}|")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(f'{value:.2f}' for value in values)} |")

    uniform = np.random.default_rng(100).random(len(smooth))

    def misfit(guess):
        made = np.array(texture(time_s, smooth + jitter(uniform, Roughness(*guess, *real[3:]))))
        return (made - real[:3]) / (real[0], real[1], 1.0)

    fit = least_squares(misfit, (2.0, 0.7, 3.0), bounds=((0.1, 0, 2.1), (10, 0.9, 30)), diff_step=0.02)
    print(f"\nFitted: {Roughness(*np.round([*fit.x, *real[3:]], 2).tolist())}\nIn use: {ROUGH}")


if __name__ == "__main__":
    main()
