"""Instruments that speak SCPI: the Keithley 2400 and the camera."""
