"""ANDES's own equations, compiled with numba together with the time loop."""
