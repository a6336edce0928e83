"""Plots, the cell report and the operator page."""
