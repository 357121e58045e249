"""The unit-commitment MILP: its formulation, its patterns, the solver and the validator."""
