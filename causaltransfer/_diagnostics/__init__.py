"""Estimates and predictions in; small frozen checks out."""
