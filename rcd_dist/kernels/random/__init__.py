"""Hashes, weighted draws, and the rows of random matrices."""
