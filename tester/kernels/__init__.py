"""Checked, typed wrappers over the compiled core."""
