"""The people of the Hovorka and Kanderian plants, and the settings that a clinic would give them."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from controller_core import limits
from device_adapters.exports.estimate import ISF_RULE
from trials.draws.streams import Streams, steps
from trials.plants import PlantName, hovorka, kanderian, make_plant
from trials.plants._blocks import WIDTH

FASTING_MG_DL = 120.0
# A draw that needs a basal rate outside this range is not an adult with type 1 diabetes, and is made again.
BASAL_RANGE_U_PER_H = (0.3, 2.5)
# The carb ratio is the strongest that keeps this meal over this glucose for this long.
TEST_MEAL_G, TEST_FLOOR_MG_DL, TEST_MIN = 60.0, 95.0, 720.0
USUAL_DAILY_G = 200.0

# The mean and SD of the normal parameters in the population of Wilinska et al. (2009, 2010).
HOVORKA_POPULATION = {
    "EGP0": (16.1, 3.9),
    "F01": (9.7, 2.2),
    "k12": (0.0649, 0.0282),
    "ka1": (0.0055, 0.0056),
    "ka2": (0.0683, 0.0507),
    "ka3": (0.0304, 0.0235),
    "St": (51.2e-4, 32.1e-4),
    "Sd": (8.2e-4, 7.84e-4),
    "Se": (520e-4, 306e-4),
    "ka": (0.018, 0.0045),
    "ke": (0.14, 0.035),
    "VI": (120.0, 12.0),
}
# The ten people of Kanderian et al. (2009). `taum` is the median over their breakfasts, lunches and dinners.
KANDERIAN_COLUMNS = ("BW", "CI", "tau1", "tau2", "VG", "p2", "EGP", "GEZI", "SI", "taum")
KANDERIAN_PEOPLE = (
    (89, 2010, 49, 47, 253, 0.0106, 1.33, 2.2e-3, 8.11e-4, 43),
    (63, 1281, 41, 10, 261, 0.0116, 0.6, 4.38e-3, 0.964e-4, 95.5),
    (65, 909, 71, 70, 199, 0.0233, 1.07, 3.5e-3, 4.63e-4, 71),
    (116, 1813, 91, 70, 337, 0.00814, 0.98, 1.64e-5, 3.77e-4, 55),
    (64, 1535, 46, 46, 188, 0.00963, 0.6, 4.33e-3, 2.05e-4, 36),
    (51, 588, 68, 30, 104, 0.00915, 0.603, 1.01e-3, 4.12e-4, 44.5),
    (77, 1806, 60, 60, 263, 0.0101, 1.11, 2.3e-3, 8.16e-4, 32),
    (65, 540, 95, 37, 137, 0.0103, 1.3, 1e-8, 3.68e-4, 69),
    (100, 875, 131, 21, 193, 0.0103, 1.27, 6.39e-3, 2.56e-4, 48.5),
    (64, 1309, 53, 53, 204, 0.0102, 0.611, 1.04e-3, 6.03e-4, 50.5),
)
_HOLDING_BASAL = {"hovorka": hovorka.holding_basal_u_per_h, "kanderian": kanderian.holding_basal_u_per_h}

Body = dict[str, float]
Factors = Callable[[np.random.Generator, int], list[float]]


def draw_adult(plant: PlantName, streams: Streams, factors: Factors) -> Body:
    """The parameters, with simglucose's names for the settings: `u2ss`, `CR` and `CF`.

    Kanderian's are one of his ten, and Hovorka's named people are ten fixed draws of the population. Each
    parameter is then multiplied by one of `factors`. A drawn Hovorka person is a new draw of the population.
    """
    random, (group, number) = streams.generator("body"), streams.patient.split("#")
    if plant == "kanderian":
        row = KANDERIAN_PEOPLE[(int(number) - 1) % len(KANDERIAN_PEOPLE)]
        base = dict(zip(KANDERIAN_COLUMNS, map(float, row), strict=True))
    elif group == "drawn":
        return _with_settings(plant, _plausible(plant, lambda: _from_population(random)))
    else:
        fixed = Streams(0, streams.patient).generator("population")
        base = _plausible(plant, lambda: _from_population(fixed))

    def varied() -> Body:
        return {name: base[name] * by for name, by in zip(base, factors(random, len(base)), strict=True)}

    return _with_settings(plant, _plausible(plant, varied))


def _from_population(random: np.random.Generator) -> Body:
    body = {}
    for name, (mean, sd) in HOVORKA_POPULATION.items():
        while (value := random.normal(mean, sd)) < mean / 4:
            pass
        body[name] = value
    body |= {"VG": 150 * random.lognormal(0, 0.23), "km": 1 / (40 * random.lognormal(0, 0.25))}
    return body | {"AG": random.uniform(0.7, 1.2), "BW": random.uniform(65, 95)}


def _plausible(plant: PlantName, draw: Callable[[], Body]) -> Body:
    lowest, highest = BASAL_RANGE_U_PER_H
    while not lowest <= _HOLDING_BASAL[plant](body := draw(), FASTING_MG_DL) <= highest:
        pass
    return body


def _with_settings(plant: PlantName, body: Mapping[str, float]) -> Body:
    basal = _HOLDING_BASAL[plant](body, FASTING_MG_DL)
    resting = {**body, "basal_u_per_h": basal, "G0": FASTING_MG_DL}
    ratio = _carb_ratio(plant, tuple(resting.items()))
    isf = ISF_RULE / (24 * basal + USUAL_DAILY_G / ratio)
    return resting | {"u2ss": 100 * basal / body["BW"], "CR": ratio, "CF": isf}


@lru_cache(maxsize=4096)
def _carb_ratio(plant: PlantName, parameters: tuple[tuple[str, float], ...]) -> float:
    """Tries a block of ratios at a time, and narrows down to a fifth of a percent."""
    body = dict(parameters)
    basal_u = body["basal_u_per_h"] / steps(60)
    too_strong, safe = limits.CARB_RATIO_RANGE_G_PER_U
    for _ in range(3):
        ratios = np.geomspace(too_strong, safe, WIDTH + 1)
        tested, lowest = make_plant(plant, [body] * WIDTH), np.full(WIDTH, np.inf)
        tested.step([(basal_u + TEST_MEAL_G / ratio, TEST_MEAL_G, 1.0) for ratio in ratios[1:]])
        for _ in range(steps(TEST_MIN) - 1):
            tested.step([(basal_u, 0.0, 1.0)] * WIDTH)
            lowest = np.minimum(lowest, tested.glucose_mg_dl())
        failed = int((lowest[:-1] <= TEST_FLOOR_MG_DL).sum())
        too_strong, safe = ratios[failed : failed + 2].tolist()
    return safe
