"""Decision trees: the classes to search, and the fitted trees."""
