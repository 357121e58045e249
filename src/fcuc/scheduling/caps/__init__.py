"""Secure outputs of each commitment pattern, worked out before the solver starts."""
