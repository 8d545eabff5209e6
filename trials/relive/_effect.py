"""What more or less insulin than was recorded does to the recorded glucose."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.records import Floats
from trials.results import STEP_MIN

# Nobody knows a person's true response, so a comparison should hold at each of these and on each curve.
STRENGTHS = (0.6, 1.0, 1.5)
STRENGTH_RANGE = (0.1, 5.0)
# More insulin lowers glucose by a share, which is the full effect at this level, so it never reaches zero.
FULL_EFFECT_MG_DL = 150.0
# After this many times its fading time, a unit has no effect that a sensor could show.
_FADINGS = 12


class Curve(NamedTuple):
    """A unit's effect over time: t² exp(−t / `rise_min`), convolved with exp(−t / `fade_min`)."""

    rise_min: float = 45.0
    fade_min: float = 300.0

    def by_step(self) -> Floats:
        """The effect at the end of each step, from the one in which the unit went in. Its peak is 1."""
        if not 0 < self.rise_min < self.fade_min < np.inf:
            raise InvalidInput(
                "curve", "its rise must take more than zero minutes, and fewer than its fading"
            )
        minutes = np.arange(STEP_MIN / 2, _FADINGS * self.fade_min + STEP_MIN, STEP_MIN)
        effect = np.exp(-minutes / self.fade_min) * gammainc(
            3, minutes / self.rise_min - minutes / self.fade_min
        )
        return np.asarray(effect / effect.max())


CURVES = {"usual": Curve(), "faster": Curve(35.0, 225.0), "slower": Curve(60.0, 400.0)}


def check_strength(strength: float) -> float:
    lowest, highest = STRENGTH_RANGE
    if not lowest <= strength <= highest:
        raise InvalidInput("strength", f"must be from {lowest:g} to {highest:g}, not {strength:g}")
    return strength


def altered(recorded_mg_dl: Floats, effect_mg_dl: Floats) -> Floats:
    """The reading under this effect of extra insulin. A change stops at the edge of a sensor's range."""
    lowered = recorded_mg_dl * np.exp(-np.maximum(effect_mg_dl, 0) / FULL_EFFECT_MG_DL)
    raised = lowered - np.minimum(effect_mg_dl, 0)
    highest = np.maximum(recorded_mg_dl, limits.SENSOR_HIGH_MG_DL)
    return np.minimum(np.maximum(raised, limits.SENSOR_LOW_MG_DL), highest)
