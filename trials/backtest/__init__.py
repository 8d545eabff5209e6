"""Forecasts of a recorded history, scored against what followed."""

from trials.backtest.run import backtest
from trials.backtest.scores import HORIZONS_MIN, Backtest

__all__ = ["HORIZONS_MIN", "Backtest", "backtest"]
