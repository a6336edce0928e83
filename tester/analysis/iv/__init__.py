"""Current-voltage analysis."""
