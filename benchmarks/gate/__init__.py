"""The safety gate: what it prevents, what it costs, and how well it is tested."""
