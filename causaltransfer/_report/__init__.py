"""Rendering alone: blocks in; text, HTML, LaTeX, CSV and styled axes out."""
