"""Equilibria as constraints in which the inputs may be variables of a larger model."""
