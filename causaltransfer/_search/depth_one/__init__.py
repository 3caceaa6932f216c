"""Trees of one split."""
