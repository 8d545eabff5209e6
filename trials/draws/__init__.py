"""The random parts of a virtual person's days, each from a stream of its own."""
