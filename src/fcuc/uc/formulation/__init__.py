"""The Pyomo model, one module for each family of constraints."""
