"""Scores and a rule or a policy class in; estimates with their errors out."""
