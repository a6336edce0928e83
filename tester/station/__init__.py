"""The cycle, its time budget, calibration and recovery."""
