"""Markets of many hours: each row is solved as an auction of its own, and the figures are weighted means."""
