"""Whole jobs: load, solve, compare, clear and verify."""
