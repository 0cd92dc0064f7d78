"""The games, one subpackage each. `curves` holds what the games of offer curves share."""
