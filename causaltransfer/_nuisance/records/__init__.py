"""One record for each nuisance: its rows, its response, its model and its label."""
