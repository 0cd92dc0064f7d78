"""Clearing, settlement, outcomes and regret. Knows markets and strategies, and no solver."""
