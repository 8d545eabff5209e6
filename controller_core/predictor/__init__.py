"""Forecasts: the physiological prior, CHoKI, and learning both from history."""
