"""The estimator of Liu et al. (2025): from tables to a sample, and from predictions to rewards."""
