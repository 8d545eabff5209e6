"""Adam on the controller's constants, within the bounds that safety sets."""

import argparse
from collections.abc import Callable, Iterator

import numpy as np

from controller_core.numerics import jax
from controller_core.optimiser._scenarios import LEAST_SLOW_GAIN
from controller_core.optimiser.tuning import Tuning

# The brake is a safeguard, and no figure is allowed to argue it away.
FIXED = np.array([name.startswith("brake_") for name in Tuning._fields])
BOUNDS = {
    **{name: (0, 1.5) for name in Tuning._fields if name.endswith(("_share", "_doubt"))},
    **dict.fromkeys(("trend_share", "rise_share"), (0, 1)),
    "carbs_share": (0.3, 2.5),
    "margin_mg_dl": (0, 60),
    "change_weight": (1500, np.inf),
    "least_gain": (1, 3),
    "least_slow_gain": (LEAST_SLOW_GAIN, 1.5),
    **dict.fromkeys(("trend_share_for_headroom", "rise_share_for_headroom"), (-2, 0)),
    "lean_for_lows": (-3, 0),
    "ease_mg_dl_for_lows": (-60, 0),
}
_LOWEST, _HIGHEST = np.array([BOUNDS.get(name, (-np.inf, np.inf)) for name in Tuning._fields]).T


def units_of(constants: np.ndarray) -> np.ndarray:
    """How far a step of 1 moves each constant. Weights, times and gains move in proportion to themselves."""

    def unit(name: str, value: float) -> float:
        moved, _, sign = name.partition("_for_")
        if moved.endswith(("_share", "_doubt")) or moved == "lean":
            return 0.5
        if moved.endswith("_mg_dl") and moved != "high_reach_mg_dl":
            return 18.0
        return (1.0 if sign else value) * (1.5 if moved.endswith("weight") else 0.6)

    return np.array([unit(*entry) for entry in zip(Tuning._fields, constants, strict=True)]) * ~FIXED


def moved(constants: np.ndarray, step: np.ndarray) -> np.ndarray:
    return (constants + units_of(constants) * step).clip(_LOWEST, _HIGHEST)


def adam(gradient: Callable[[], np.ndarray], steps: int, rate: float) -> Iterator[np.ndarray]:
    """The steps to take. `gradient` is asked before each, and an outlying one is held to a usual size."""
    mean = square = 0.0
    for step in range(1, steps + 1):
        slope = np.nan_to_num(gradient())
        if step > 3:
            most = 3 * np.sqrt(square / (1 - 0.95 ** (step - 1))) + 1e-3
            slope = slope.clip(-most, most)
        mean, square = 0.8 * mean + 0.2 * slope, 0.95 * square + 0.05 * slope**2
        direction = mean / (1 - 0.8**step) / (np.sqrt(square / (1 - 0.95**step)) + 0.05)
        yield -rate * (1 - 0.85 * step / steps) * direction


def parser_for(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--steps", type=int, default=150)
    parser.add_argument("--rate", type=float, default=0.07)
    return parser


def show(step: int, losses: list[float], *tables: dict[str, float]) -> None:
    print(f"step {step}: loss {np.mean(losses[-10:]):.1f}")
    for table in tables:
        print({name: float(f"{value:.3g}") for name, value in table.items()}, flush=True)


def use_single_precision() -> None:
    """It is enough for a gradient, and quicker. What JAX has traced in double precision must go first."""
    jax.clear_caches()
    jax.config.update("jax_enable_x64", False)
