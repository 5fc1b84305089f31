"""Matrices whose EiCP solutions are known in closed form."""

import numpy as np
import scipy.sparse
from pydantic import Field

from rcd_dist.matrices.generators.base import Generator, Rows
from rcd_dist.problems.inputs.symmetric import Facts


class Banded(Generator):
    """Up to five constant diagonals: (second, first, diagonal, first, second)."""

    name = "banded"

    diagonal: float = Field(2.0, description="the diagonal's entries")
    first: float = Field(1.0, description="the entries next to the diagonal")
    second: float = Field(0.0, description="the entries two places from the diagonal")

    @property
    def row_room(self) -> int:
        return 20  # A row has 5 entries. The rest allows for SciPy's temporary copies.

    def projected_facts(self) -> Facts:
        beside = [value for value in (self.first, self.second)[: self.n - 1] if value]
        nnz = self.n * (1 + 2 * len(beside))
        return Facts(self.n, nnz, self.diagonal, 0, not beside, min(beside, default=0) < 0)

    def rows(self, start: int, stop: int) -> scipy.sparse.coo_array:
        rows, offsets = np.mgrid[start:stop, -2:3]
        values = np.array([self.diagonal, self.first, self.second])[np.abs(offsets)]
        inside = (rows + offsets >= 0) & (rows + offsets < self.n)
        places = (rows[inside] - start, (rows + offsets)[inside])
        return scipy.sparse.coo_array((values[inside], places), shape=(stop - start, self.n))


class Fathy(Generator):
    """Fathy's dense LL', where L has a unit diagonal and 2 everywhere below it."""

    name = "fathy"

    @property
    def row_room(self) -> int:
        return 4 * self.n  # A row has n entries. The rest allows for SciPy's temporary copies.

    def projected_facts(self) -> Facts:
        return Facts(self.n, self.n**2, 1.0, 0, is_diagonal=self.n == 1, has_negative_off_diagonal=False)

    def rows(self, start: int, stop: int) -> Rows:
        rows, columns = np.ogrid[start:stop, : self.n]
        return 4.0 * np.minimum(rows, columns) + np.where(rows == columns, 1, 2)
