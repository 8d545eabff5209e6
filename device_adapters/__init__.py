"""The outside world: sensors, pumps, Nightscout and device exports."""
