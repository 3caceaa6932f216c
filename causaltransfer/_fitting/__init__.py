"""Nuisance functions as records, and their fitting."""
