"""The controller: against oref0 in closed loop, its forecasts for real people, and its speed."""
