"""Captures, recipes, station files and other testers' exports."""
