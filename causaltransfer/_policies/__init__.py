"""Features and rewards in; a fitted policy out."""
