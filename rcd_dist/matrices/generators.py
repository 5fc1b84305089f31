"""Matrices that can be made one block of rows at a time."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field

from rcd_dist.kernels.arrays import Csr, Indices, Offsets
from rcd_dist.kernels.random_regular import KEYS_PER_PERMUTATION, regular_pattern, regular_weights
from rcd_dist.parameters import Parameters
from rcd_dist.problems.sparse import LARGEST_DIMENSION
from rcd_dist.problems.symmetric import Facts
from rcd_dist.registry import Registry


class Generator(Parameters):
    """A symmetric matrix in which a row depends on the parameters and its own index alone."""

    name: ClassVar[str]
    # Part of the matrix's identity: raise it whenever the same parameters would give another matrix.
    version: ClassVar[int]

    n: int = Field(ge=1, le=LARGEST_DIMENSION, description="the order")

    @property
    @abstractmethod
    def row_room(self) -> int:
        """The entries that making one row needs room for."""

    @abstractmethod
    def projected_facts(self) -> Facts:
        """With an upper bound for nnz."""

    @abstractmethod
    def rows(self, start: int, stop: int) -> Csr:
        """These rows, with pointers that start at 0."""

    @abstractmethod
    def count_entries(self, start: int, stop: int) -> int:
        """Of these rows, without the cost of their values."""

    @property
    def identity(self) -> dict[str, object]:
        return {"generator": self.name, "version": self.version, **self.model_dump()}

    @property
    def label(self) -> str:
        shown = (f"{key}={value}" for key, value in self if (key, value) != ("seed", 0))
        return " ".join([self.name, *shown])


class RandomRegular(Generator):
    """A unit diagonal, and uniform(0, 1) weights on random Hamiltonian cycles and, for even p, a matching."""

    name = "random_regular"
    version = 1

    p: int = Field(10, ge=1, le=10**6, description="entries in a row, less rare collisions")
    seed: int = Field(0, ge=0, lt=2**53, description="of the matrix, apart from the runs' seeds")

    @property
    def row_room(self) -> int:
        return self.p

    def projected_facts(self) -> Facts:
        width = min(self.p, self.n)
        return Facts(self.n, self.n * width, 1.0, 0, is_diagonal=width == 1, has_negative_off_diagonal=False)

    def _keys(self) -> Offsets:
        count = self.p // 2 * KEYS_PER_PERMUTATION + 1
        return np.random.SeedSequence(self.seed).generate_state(count, np.uint64).astype(np.uint64)

    def _pattern(self, start: int, stop: int) -> tuple[Offsets, Indices]:
        indptr, indices = np.empty(stop - start + 1, np.uint64), np.empty((stop - start) * self.p, np.uint32)
        regular_pattern(self.n, self.p, self._keys(), start, indptr, indices)
        return indptr, indices[: indptr[-1]]

    def count_entries(self, start: int, stop: int) -> int:
        return self._pattern(start, stop)[1].size

    def rows(self, start: int, stop: int) -> Csr:
        indptr, indices = self._pattern(start, stop)
        data = np.empty(indices.size)
        regular_weights(self._keys(), start, indptr, indices, data)
        return Csr(indptr, indices, data)


GENERATORS: Registry[type[Generator]] = Registry("generator", {RandomRegular.name: RandomRegular})
