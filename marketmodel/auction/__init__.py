"""Strategies, clearing, settlement and outcomes. Knows no game and no solver."""
