"""Made-up trial results, for testing what is shown of them."""

import numpy as np

from controller_core.therapy import Therapy
from trials.results import Trace, TrialResult

THERAPY = Therapy.from_json(
    {
        "timezone": "UTC",
        "basal_u_per_h": 1,
        "isf_mg_dl_per_u": 40,
        "carb_ratio_g_per_u": 10,
        "max_basal_u_per_h": 4,
    }
)


def trace(glucose_mg_dl, scenario="everyday", controller="adaptive", patient="adult#001", **columns):
    glucose = np.asarray(glucose_mg_dl, dtype=float)
    zeros = np.zeros(len(glucose))
    defaults = dict.fromkeys(("bolus_u", "carbs_g", "announced_g", "rescue_g"), zeros)
    defaults |= {"sensor_mg_dl": glucose, "commanded_u_per_h": zeros + 1, "basal_u_per_h": zeros + 1}
    defaults |= {"mode": zeros.astype(np.uint8), "reason": zeros.astype(np.uint8), "reason_codes": ("plan",)}
    return Trace(scenario, controller, patient, THERAPY, 0.0, glucose, **(defaults | columns))


def result(traces):
    return TrialResult(tuple(traces), days=round(traces[0].days), learn_days=0, seed=1, plant="fast")
