"""Counting a run's passes over the matrix, a cost that is the same on every machine."""

import math


class ProductCount:
    """The products of one run. Code that reads the matrix adds to the count of the problem that it is given.

    `entries` is the number of matrix entries that one product reads, or None if the problem has no matrix.
    """

    checkpoint_state = ("products", "is_known", "is_bypassed", "is_reported")

    def __init__(self, entries: int | None) -> None:
        self._entries, self._has_matrix = entries or 1, entries is not None
        self.products = 0.0 if self._has_matrix else math.nan
        self.is_known = False  # True once the solver is seen to make products through the problem
        self.is_bypassed = False  # True once it has taken the matrix itself
        self.is_reported = False  # True once it has said what it does with that

    @property
    def is_complete(self) -> bool:
        return self.is_reported or (self.is_known and not self.is_bypassed)

    def add(self, products: float) -> None:
        """Count products with the problem's matrix, if it has one."""
        if self._has_matrix:
            self.products += products

    def add_entries(self, entries: int) -> None:
        """Count the reading of this many matrix entries as its share of a product."""
        self.products += entries / self._entries

    def report(self, products: float) -> None:
        """Count products that the solver has made by itself."""
        if math.isnan(self.products) and not self._has_matrix:
            self.products = 0.0
        self.products += products
        self.is_reported = True
