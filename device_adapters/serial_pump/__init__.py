"""A pump on a serial line: the protocol of docs/pump.md, and both of its ends."""
