"""A whole line on loopback, for the demo and the soak. The simulator is a process, never an import."""
