"""Analyses of several results, one module each."""
