"""The Clarke error grid: what acting on a wrong glucose value would do."""

import numpy as np
from numpy.typing import NDArray

from controller_core.records import Floats

ZONES = "ABCDE"


def zones(actual_mg_dl: Floats, forecast_mg_dl: Floats) -> NDArray[np.intp]:
    """Indices into `ZONES`.

    A is within 20%, or low in both. B is harmless, C overcorrects, D misses a low or high, E swaps them.
    """
    actual, forecast = actual_mg_dl, forecast_mg_dl
    close = (np.abs(forecast - actual) <= 0.2 * actual) | ((actual < 70) & (forecast < 70))
    swapped = ((actual <= 70) & (forecast >= 180)) | ((actual >= 180) & (forecast <= 70))
    missed = ((actual < 70) | (actual > 240)) & (forecast >= 70) & (forecast <= 180)
    too_high = (actual >= 70) & (forecast >= actual + 110)
    too_low = (actual >= 130) & (actual <= 180) & (forecast <= 1.4 * (actual - 130))
    return np.select([close, swapped, missed, too_high | too_low], [0, 4, 3, 2], 1)
