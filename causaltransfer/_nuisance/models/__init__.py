"""Ways to predict one response: formulas, learners and "auto", and their saved forms."""
