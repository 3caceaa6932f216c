"""Results in; the blocks of each summary out."""
