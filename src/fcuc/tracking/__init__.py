"""Runs and registered models. The only code that imports MLflow."""
