"""Counting a run's passes over the matrix, a cost that is the same on every machine."""

import math


class ProductCount:
    """The products of one run. Code that reads the matrix adds to the count of the problem that it is given.

    `entries` is the number of matrix entries that one product reads, or None if the problem has no matrix.
    """

    checkpoint_state = ("products", "is_known")

    def __init__(self, entries: int | None) -> None:
        self._entries = entries or 1
        self.products = math.nan if entries is None else 0.0
        self.is_known = False  # True once the solver is seen to make its products through the problem

    def add_entries(self, entries: int) -> None:
        """Count the reading of this many matrix entries as its share of a product."""
        self.products += entries / self._entries
