"""Counting a run's passes over the matrix and its evaluations: costs that are the same on every machine."""

import math

Totals = tuple[float, float, float]  # products, nfev and njev


class ProductCount:
    """The products of one run. Code that reads the matrix adds to the count of the problem that it is given.

    `entries` is the number of matrix entries that one product reads, or None if the problem has no matrix.
    `nfev` and `njev` are the evaluations of the function and of its gradient, or NaN if nothing counts them.
    """

    checkpoint_state = ("products", "nfev", "njev", "is_known", "is_bypassed", "is_reported")

    def __init__(self, entries: int | None) -> None:
        self._entries, self._has_matrix = entries or 1, entries is not None
        self.products = 0.0 if self._has_matrix else math.nan
        self.nfev = self.njev = math.nan
        self.is_known = False  # True once the solver is seen to make products through the problem
        self.is_bypassed = False  # True once it has taken the matrix itself
        self.is_reported = False  # True once it has said what it does with that

    @property
    def is_complete(self) -> bool:
        return self.is_reported or (self.is_known and not self.is_bypassed)

    @property
    def totals(self) -> Totals:
        """What is counted so far. The driver sets this back after its own evaluations."""
        return self.products, self.nfev, self.njev

    @totals.setter
    def totals(self, totals: Totals) -> None:
        self.products, self.nfev, self.njev = totals

    def reset(self) -> None:
        """Count from 0 again."""
        self.totals = 0 * self.products, 0 * self.nfev, 0 * self.njev  # What is not counted stays NaN.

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
