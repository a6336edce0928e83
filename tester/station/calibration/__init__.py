"""Calibrating a station on a reference cell."""
