"""Simulate a schedule, and repair it until simulation agrees."""
