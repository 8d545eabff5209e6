"""Small traces for the page, as SVG paths. A cohort has hundreds, too many for a figure each."""

import math

import numpy as np

from controller_core.records import Floats

WIDTH, GLUCOSE_HEIGHT, BASAL_HEIGHT = 900, 180, 40
_LOWEST_MG_DL, _HIGHEST_MG_DL = 30.0, 420.0
_MAX_POINTS = 450


def glucose_y(glucose_mg_dl: Floats | float) -> Floats:
    """On a log scale, which gives lows the room that their danger deserves."""
    held = np.clip(glucose_mg_dl, _LOWEST_MG_DL, _HIGHEST_MG_DL)
    return GLUCOSE_HEIGHT * np.log(_HIGHEST_MG_DL / held) / math.log(_HIGHEST_MG_DL / _LOWEST_MG_DL)


def glucose_path(share: Floats, glucose_mg_dl: Floats, gap: float = math.inf) -> str:
    """`share` runs from 0 to 1 across the strip. The line breaks where it steps by more than `gap`."""
    breaks = np.flatnonzero(np.diff(share) > gap) + 1
    parts = zip(np.split(share, breaks), np.split(glucose_mg_dl, breaks), strict=True)
    return "".join(_path(across, glucose_y(glucose)) + "h0" for across, glucose in parts if len(across))


def basal_path(share: Floats, of_maximum: Floats) -> str:
    return _path(share, GLUCOSE_HEIGHT + BASAL_HEIGHT * (1 - np.clip(of_maximum, 0, 1)))


def _path(share: Floats, y: Floats) -> str:
    kept = _extremes(y)
    points = np.stack([share[kept] * WIDTH, y[kept]], axis=1).round().astype(int)
    moves = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}" + (f"l{moves}" if moves else "")


def _extremes(values: Floats) -> np.ndarray:
    """Thins by keeping each stretch's lowest and highest point, so that no low is lost."""
    if len(values) <= _MAX_POINTS:
        return np.arange(len(values))
    stride = math.ceil(2 * len(values) / _MAX_POINTS)
    stretches = np.pad(values, (0, -len(values) % stride), mode="edge").reshape(-1, stride)
    starts = stride * np.arange(len(stretches))
    return np.unique([0, *(starts + stretches.argmin(1)), *(starts + stretches.argmax(1)), len(values) - 1])
