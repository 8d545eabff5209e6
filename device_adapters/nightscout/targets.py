"""The override that one treatment stands for."""

from controller_core.records import Override
from device_adapters.nightscout._overrides import (
    MMOL_UNDER,
    PLAUSIBLE_TARGET_MG_DL,
    overrides_of,
    within_our_range,
)
from device_adapters.nightscout.fields import Document

__all__ = ["MMOL_UNDER", "PLAUSIBLE_TARGET_MG_DL", "override_of", "within_our_range"]


def override_of(treatment: Document, time_s: float) -> Override | None:
    """An override that ends as it starts cancels the one in force."""
    return next((one for one in overrides_of(treatment, time_s, []) if isinstance(one, Override)), None)
