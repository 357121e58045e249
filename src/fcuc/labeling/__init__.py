"""Choose operating points, simulate them on Ray actors and keep the labels."""
