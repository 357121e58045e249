"""Schedule a long forecast day after day."""
