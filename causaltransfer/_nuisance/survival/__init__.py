"""Times to an event: Cox models, survival learners, and the scores made from their curves."""
