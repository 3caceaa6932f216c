"""Ways to predict one response from a design. None knows what the prediction is for."""
