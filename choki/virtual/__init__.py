"""A trial's person, wired to a service through the device adapters."""
