"""Limits and bins: values in, verdict out."""
