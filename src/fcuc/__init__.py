"""Frequency-constrained unit commitment."""
