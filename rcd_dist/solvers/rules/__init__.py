"""Coordinate methods that a user defines by rules, which run inside the loops of `1cd` and `2cd`."""
