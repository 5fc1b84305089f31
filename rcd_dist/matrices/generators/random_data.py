"""Random sparse data sets, whose labels are computed from a hidden ("planted") sparse weight vector."""

import numpy as np
from pydantic import Field

from rcd_dist.kernels.random.data_sets import KEYS, add_noise, planted_rows
from rcd_dist.kernels.runtime.arrays import Csr, Vector
from rcd_dist.matrices.generators.base import DataGenerator, expected_distinct, hash_keys, seed_field


class RandomRegression(DataGenerator):
    """X with p uniform(-1, 1) entries in a row, and y = Xw + noise for sparse uniform(-1, 1) weights w."""

    name = "random_regression"

    p: int = Field(10, ge=1, le=10**6, description="the entries in a row, before coinciding ones are merged")
    support: float = Field(0.1, ge=0, le=1, description="the share of the planted weights that are not 0")
    noise: float = Field(0.1, ge=0, le=1e100, description="the deviation of the labels' normal noise")
    outliers: float = Field(0.0, ge=0, le=1, description="the share of rows whose noise has the deviation 10")
    seed: int = seed_field()

    @property
    def row_room(self) -> int:
        return self.p + 1

    def _row_length(self) -> tuple[str, float]:
        return "p", expected_distinct(self.p, self.n)

    def rows(self, start: int, stop: int) -> Csr:
        keys, capacity = hash_keys(self.seed, KEYS), (stop - start) * self.row_room
        rows = Csr(np.empty(stop - start + 1, np.uint64), np.empty(capacity, np.uint32), np.empty(capacity))
        planted_rows(self.n, self.p, self.support, keys, start, rows)
        indptr, indices, data = rows
        # Each row starts with its label, which so far is the row's product with w.
        add_noise(self.noise, self.outliers, keys, start, responses := data[indptr[:-1]])
        data[indptr[:-1]] = self._labels(responses)
        return Csr(indptr, indices[: indptr[-1]], data[: indptr[-1]])

    def _labels(self, responses: Vector) -> Vector:
        return responses


class RandomClassification(RandomRegression):
    """The X of random_regression, with the signs of its y as labels."""

    name = "random_classification"

    def _labels(self, responses: Vector) -> Vector:
        return np.where(responses > 0, 1.0, -1.0)
