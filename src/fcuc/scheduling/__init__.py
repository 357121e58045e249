"""The unit-commitment MILP, its security encodings and its validator."""
