"""Every step of every trace as CSV."""

import csv
import io
from typing import TextIO

import numpy as np

from trials.results import MODES, STEP_MIN, Trace, TrialResult

_DIGITS = {
    "glucose_mg_dl": 2,
    "sensor_mg_dl": 2,
    "commanded_u_per_h": 4,
    "basal_u_per_h": 4,
    "bolus_u": 4,
    "carbs_g": 2,
    "announced_g": 2,
    "rescue_g": 2,
}
COLUMNS = ("scenario", "controller", "patient", "minute", *_DIGITS, "mode", "reason")


def write_steps(result: TrialResult, file: TextIO) -> None:
    """`minute` counts from the first scored midnight. `sensor_mg_dl` is empty where no reading came."""
    file.write(",".join(COLUMNS) + "\n")
    for trace in result.traces:
        file.writelines(_lines(trace))


def _lines(trace: Trace) -> list[str]:
    steps = len(trace.glucose_mg_dl)
    names = ",".join(map(_cell, (trace.scenario, trace.controller, trace.patient)))
    columns = [[names] * steps, (STEP_MIN * np.arange(steps)).astype(int).astype(str).tolist()]
    for field, digits in _DIGITS.items():
        # Rates and amounts repeat, so each value is formatted once.
        values, index = np.unique(getattr(trace, field).astype(float).round(digits), return_inverse=True)
        texts = ["" if value != value else repr(value) for value in values.tolist()]
        columns.append([texts[at] for at in index.tolist()])
    reasons = [_cell(code) for code in trace.reason_codes]
    columns.append([MODES[at].value for at in trace.mode.tolist()])
    columns.append([reasons[at] for at in trace.reason.tolist()])
    return [",".join(row) + "\n" for row in zip(*columns, strict=True)]


def _cell(text: str) -> str:
    """Quoted where needed, and kept from being run as a spreadsheet formula."""
    line = io.StringIO()
    csv.writer(line).writerow(["'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text])
    return line.getvalue().removesuffix("\r\n")
