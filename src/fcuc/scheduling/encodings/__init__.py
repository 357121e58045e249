"""Ways to put a predictor into the model."""
