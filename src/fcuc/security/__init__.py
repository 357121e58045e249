"""Assess operating points, and turn what fails into cuts."""
