"""Equilibria in random offer curves (Anderson, Holmberg and Philpott 2013). `search.py` says how the parts fit."""
