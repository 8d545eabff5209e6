"""The gate between any proposal and the pump, and the alerts. It shares no code with the controllers."""
