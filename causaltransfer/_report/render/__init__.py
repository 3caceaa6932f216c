"""Blocks of a report in; text, HTML, LaTeX and CSV out."""
