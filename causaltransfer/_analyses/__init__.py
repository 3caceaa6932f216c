"""One module for each thing done after a fit, with its numbers, its table and its plot."""
