"""Wire the stages together."""
