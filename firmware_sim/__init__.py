"""Instruments as they behave on the wire, around a physical cell."""
