"""Electroluminescence: maps from two frames, and the defects of a lone one."""
