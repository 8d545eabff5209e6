"""The last days of a real history, lived again under another controller. docs/relive.md has the method."""

from trials.relive._effect import CURVES, STRENGTHS, Curve
from trials.relive._record import RecordedDays, last_days
from trials.relive._replay import Relived, as_lived, learned_model, relive

__all__ = [
    "CURVES",
    "STRENGTHS",
    "Curve",
    "RecordedDays",
    "Relived",
    "as_lived",
    "last_days",
    "learned_model",
    "relive",
]
