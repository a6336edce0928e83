"""The Keithley 2651A, programmed in TSP (Lua)."""
