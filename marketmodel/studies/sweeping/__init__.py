"""Solving a market over a grid of its keys."""
