"""Turn labels into predictors made of plain arrays."""
