"""Predictions in; a reward for each row and arm out."""
