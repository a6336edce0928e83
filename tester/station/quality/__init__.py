"""Statistics that qualify a station and watch it: the gauge study and the control charts."""
