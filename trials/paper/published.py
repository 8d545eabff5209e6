"""The figures in Tables 1 and 2 of arXiv:2401.17157, by the number of the UVA/Padova adult.

simglucose's adults bear the same numbers but are other people, so only the kind of result can agree.
"""

from statistics import median
from typing import NamedTuple


class Identified(NamedTuple):
    reference_pmol_min: float
    points: int
    lacki_constant: float
    holder_constants: tuple[float, float, float]
    error_radius_mg_dl: float
    control_steps: int
    difference_step: float
    glucose_weight: float


class Result(NamedTuple):
    mean_mg_dl: float
    sd_mg_dl: float
    basal_mean_pmol_min: float
    basal_sd_pmol_min: float
    gri: float


SETTINGS = {
    1: Identified(122.38, 4775, 3.46, (0.74, 5.46, 0.29), 14.83, 2, 10, 1),
    2: Identified(134.89, 4950, 3.28, (4.89, 3.96, 0.09), 10.19, 2, 20, 1),
    3: Identified(149.97, 4990, 3.08, (0.71, 5.45, 0.09), 9.29, 3, 10, 1),
    5: Identified(91.83, 4156, 6.56, (0.84, 5.52, 0.44), 13.91, 2, 5, 1),
    6: Identified(190.22, 5339, 3.41, (4.72, 3.52, 0.09), 11.27, 1, 1, 1),
    8: Identified(105.83, 4703, 2.58, (1.08, 5.84, 0.09), 7.8, 3, 1, 100),
    9: Identified(94.59, 3976, 3.72, (1.13, 4.09, 0.09), 11.63, 2, 1, 100),
    10: Identified(124.86, 4966, 3.29, (3, 2, 0.09), 10.1, 1, 20, 1),
}
WITHOUT_LIMIT = {
    1: Result(158.18, 32.31, 95.21, 45.70, 17.29),
    2: Result(138.72, 29.91, 113.17, 57.17, 8.97),
    3: Result(158.30, 31.79, 129.57, 47.69, 17.94),
    5: Result(149.51, 35.80, 76.23, 32.81, 15.82),
    6: Result(127.47, 42.09, 182.95, 42.63, 11.84),
    8: Result(171.06, 41.89, 52.96, 66.67, 34.77),
    9: Result(168.86, 50.44, 48.39, 68.67, 35.98),
    10: Result(120.11, 28.79, 119.40, 27.15, 4.16),
}
WITH_LIMIT = {
    1: Result(180.33, 38.48, 71.76, 47.92, 39.19),
    2: Result(183.90, 38.77, 34.64, 60.93, 37.18),
    3: Result(178.35, 40.34, 107.53, 61.75, 34.77),
    5: Result(159.97, 39.44, 67.03, 32.79, 23.12),
    6: Result(175.33, 49.99, 51.78, 83.83, 34.22),
    8: Result(193.77, 53.73, 17.90, 36.08, 53.73),
    9: Result(208.87, 56.09, 10.74, 38.51, 67.51),
    10: Result(170.25, 35.93, 43.38, 56.11, 28.39),
}


def _holder_constants_for(patient: str) -> tuple[float, ...]:
    """Those of the published adult with this number. Anyone else gets the median of each constant."""
    theirs = {f"adult#{adult:03}": row.holder_constants for adult, row in SETTINGS.items()}
    return theirs.get(patient) or tuple(map(median, zip(*theirs.values(), strict=True)))
