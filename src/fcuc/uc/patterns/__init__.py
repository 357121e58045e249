"""Commitment patterns: what each would cost in a period, worked out before the MILP."""
