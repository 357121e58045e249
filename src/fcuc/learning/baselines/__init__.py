"""Nadir predictors that can stand in for the network. None of them imports torch."""
