"""Comparing solvers, by regret above all."""
