"""Models for the paper's controller that take no simulation: a linear plant on which its assumptions hold."""

from functools import cache
from itertools import product

import numpy as np

from controller_core.paper.lookup import Holder
from controller_core.paper.model import PaperModel, Part
from controller_core.paper.narx import Episode, Orders
from controller_core.therapy import Therapy

REFERENCE_PMOL_MIN = 100.0
THERAPY = Therapy.from_json(
    {
        "timezone": "UTC",
        "basal_u_per_h": 1.0,
        "isf_mg_dl_per_u": 40,
        "carb_ratio_g_per_u": 10,
        "max_basal_u_per_h": 5.0,
        "controller": "paper",
    }
)


def linear_step(glucose_mg_dl, carbs_g, basal_pmol_min):
    """Glucose relaxes to 160 mg/dL under the reference basal, and each input acts at once."""
    return 160 + 0.9 * (glucose_mg_dl - 160) + 0.5 * carbs_g - 0.05 * (basal_pmol_min - REFERENCE_PMOL_MIN)


def linear_episodes(count, steps=12, seed=100, noise_mg_dl=0.0):
    random = np.random.default_rng(seed)
    episodes = []
    for _ in range(count):
        carbs_g = (random.random(steps) < 0.03) * random.uniform(10, 60, steps)
        basal = random.uniform(0, 500, steps) * (random.random(steps) < 0.9)
        glucose = [random.uniform(40, 400)]
        for step in range(steps - 1):
            glucose.append(max(linear_step(glucose[-1], carbs_g[step], basal[step]), 10.0))
        measured = np.array(glucose) + noise_mg_dl * random.uniform(-1, 1, steps)
        episodes.append(Episode(measured, carbs_g, basal, float(random.integers(1440))))
    return episodes


@cache
def small_model():
    """The linear plant with the default orders. Under its true constants, its corners give all of it."""
    orders = Orders()
    present = [0, orders.present_carbs, orders.present_basal]
    constants, slopes = orders.spread((1e-6, 1e-6, 1e-6)), orders.spread((0, 0, 0))
    constants[present], slopes[present] = (0.9, 0.5, 0.05), (0.9, 0.5, -0.05)
    part = Part(0.0, Holder(constants, orders.spread((1, 1, 1))), slopes, 10.0, 20.0, 1.0, 1.0, 8.0)
    corners = []
    for glucose, carbs, basal in product((30.0, 400.0), (0.0, 200.0), (0.0, 500.0)):
        signals = np.outer((glucose, carbs, basal), np.ones(11))
        signals[0, -1] = linear_step(glucose, carbs, basal)
        corners.append(Episode(*signals))
    return PaperModel(orders, REFERENCE_PMOL_MIN, (part,), tuple(corners))
