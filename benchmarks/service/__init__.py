"""The service: its speed, its capacity, and how it bears faults."""
