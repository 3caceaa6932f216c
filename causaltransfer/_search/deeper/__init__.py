"""Trees of depth 3 or more."""
