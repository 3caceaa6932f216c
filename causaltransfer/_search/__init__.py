"""Exact search for the tree whose treated rows have the largest total gain, on arrays alone."""
