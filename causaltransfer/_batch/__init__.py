"""Analyses that are written down as plain values: in a file, or as flags."""
