"""Luminescence analysis."""
