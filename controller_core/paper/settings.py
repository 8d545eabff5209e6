"""The controller's settings. Each default is the paper's value, or a reading listed in docs/paper.md."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

from controller_core.errors import InvalidInput

InsulinCurve = Literal["linear", "exponential", "polynomial"]
MAX_FREE_MOVES = 3
_HUGE = 1e12


def bounded(default: Any, lowest: float, highest: float) -> Any:
    """A dataclass field that `check_fields` keeps within bounds; a tuple's entries each."""
    return field(default=default, metadata={"range": (lowest, highest)})


def check_fields(settings: Any) -> None:
    """Each field must be of its default's kind, and within its bounds."""
    for entry in fields(settings):
        value = getattr(settings, entry.name)
        usual: Any = entry.default
        if isinstance(usual, bool) and not isinstance(value, bool):
            raise InvalidInput(entry.name, "must be true or false")
        if "range" not in entry.metadata:
            continue
        lowest, highest = entry.metadata["range"]
        several = isinstance(usual, tuple)
        if several and not (isinstance(value, tuple) and value):
            raise InvalidInput(entry.name, f"must be a list, such as {list(usual)}")
        whole = isinstance(usual[0] if several else usual, int)
        for number in value if several else [value]:
            numeric = isinstance(number, int if whole else int | float) and not isinstance(number, bool)
            if not (numeric and lowest <= number <= highest):
                kind = "whole number" if whole else "number"
                raise InvalidInput(entry.name, f"needs a {kind} from {lowest:g} to {highest:g}")


def check_order(settings: Any, *names: str) -> None:
    values = [getattr(settings, name) for name in names]
    if values != sorted(values):
        raise InvalidInput(names[0], f"these must not decrease: {', '.join(names)}")


@dataclass(frozen=True)
class Settings:
    """The paper's symbol follows each name."""

    prediction_steps: int = bounded(12, MAX_FREE_MOVES + 1, 48)  # N_p
    max_control_steps: int = bounded(3, 1, MAX_FREE_MOVES)  # the largest N_c
    max_tightened_low_mg_dl: float = bounded(90.0, 40, 200)  # what is still a "reasonable range"
    glucose_min_mg_dl: float = bounded(55.0, 40, 200)  # the set Y
    glucose_max_mg_dl: float = bounded(300.0, 100, 600)
    zone_low_mg_dl: float = bounded(70.0, 70, 200)  # the bounds of y_a; under 70 it would aim at a low
    zone_high_mg_dl: float = bounded(140.0, 80, 300)
    equilibrium_mg_dl: float = bounded(120.0, 80, 200)  # ȳ
    basal_limit_pmol_min: float = bounded(500.0, 1, 3500)  # u_2^lim

    glucose_weight: float = bounded(1.0, 1e-6, _HUGE)  # Q
    basal_weight: float = bounded(10.0, 1e-6, _HUGE)  # R
    terminal_weight: float = bounded(10.0, 0, _HUGE)  # λ
    hypo_weight: float = bounded(1e7, 0, _HUGE)  # p_hypo
    hyper_weight: float = bounded(1e6, 0, _HUGE)  # p_hyper
    below_min_weight: float = bounded(1e7, 0, _HUGE)  # p_min
    above_max_weight: float = bounded(1e6, 0, _HUGE)  # p_max
    over_limit_weight: float = bounded(1e7, 0, _HUGE)  # p_u

    insulin_limit: bool = True
    insulin_duration_min: float = bounded(360.0, 180, 480)  # DIA
    insulin_curve: InsulinCurve = "linear"
    insulin_peak_min: float = bounded(75.0, 30, 85)  # of the exponential curve, which needs under DIA / 2
    online: bool = False  # whether learning adds the person's history to the data set

    def __post_init__(self) -> None:
        check_fields(self)
        if self.insulin_curve not in get_args(InsulinCurve):
            raise InvalidInput("insulin_curve", f"must be one of {', '.join(get_args(InsulinCurve))}")
        check_order(self, "glucose_min_mg_dl", "zone_low_mg_dl", "zone_high_mg_dl", "glucose_max_mg_dl")
