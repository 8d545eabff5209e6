"""The work that the dashboard hands to another process. `service.dashboard._jobs` starts it."""
