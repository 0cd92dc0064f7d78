"""The contract of a game, the rules of games in offers, and the one judge."""
