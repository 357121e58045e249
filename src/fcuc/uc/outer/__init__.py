"""Outer approximation: one MILP, to which tangent planes and line limits are added where broken."""
