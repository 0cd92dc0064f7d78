"""Parts shared by the games in which firms submit offer curves."""
