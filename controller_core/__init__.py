"""The controllers and the safety gate. Pure: no I/O, no clock, no database."""
