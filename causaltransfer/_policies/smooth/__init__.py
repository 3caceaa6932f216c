"""Logistic rules and perceptrons, trained by gradient steps."""
