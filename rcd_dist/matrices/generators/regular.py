"""Random matrices with about p entries in every row."""

import numpy as np
from pydantic import Field

from rcd_dist.kernels.random.permutation import KEYS_PER_PERMUTATION
from rcd_dist.kernels.random.regular_graphs import find_diagonal, regular_pattern, regular_weights
from rcd_dist.kernels.runtime.arrays import Csr, Indices, Offsets, Vector
from rcd_dist.matrices.generators.base import Generator, expected_distinct, hash_keys, seed_field
from rcd_dist.problems.inputs.symmetric import Facts


class RandomRegular(Generator):
    """A unit diagonal, and uniform(0, 1) weights on random Hamiltonian cycles and, for even p, a matching."""

    name = "random_regular"

    p: int = Field(10, ge=1, le=10**6, description="the entries in a row, before coinciding ones are merged")
    seed: int = seed_field()

    @property
    def row_room(self) -> int:
        return self.p

    def projected_facts(self) -> Facts:
        width = min(self.p, self.n)
        return Facts(self.n, self.n * width, 1.0, 0, is_diagonal=width == 1, has_negative_off_diagonal=False)

    def _row_length(self) -> tuple[str, float]:
        return "p", 1 + expected_distinct(self.p - 1, self.n - 1)

    def _keys(self) -> Offsets:
        """Return the keys of the permutations, one for each cycle or matching, and a key for the weights."""
        return hash_keys(self.seed, self.p // 2 * KEYS_PER_PERMUTATION + 1)

    def _pattern(self, start: int, stop: int) -> tuple[Offsets, Indices]:
        """Return the CSR row pointers and column indices of these rows."""
        indptr, indices = np.empty(stop - start + 1, np.uint64), np.empty((stop - start) * self.p, np.uint32)
        regular_pattern(self.n, self.p, self._keys(), start, indptr, indices)
        return indptr, indices[: indptr[-1]]

    def count_entries(self, start: int, stop: int) -> int:
        return self._pattern(start, stop)[1].size

    def rows(self, start: int, stop: int) -> Csr:
        indptr, indices = self._pattern(start, stop)
        data, diagonal = np.empty(indices.size), np.empty(stop - start, np.uint64)
        regular_weights(self._keys(), start, indptr, indices, data)
        find_diagonal(start, indptr, indices, diagonal)
        self._transform_weights(data, diagonal)
        return Csr(indptr, indices, data)

    def _transform_weights(self, data: Vector, diagonal: Offsets) -> None:
        """Turn the uniform(0, 1) numbers in `data` into the matrix's entries, in place.

        `diagonal` holds the positions of the diagonal entries in `data`.
        """
        data[diagonal] = 1.0


class RandomSpd(RandomRegular):
    """A positive definite B: a uniform(1, 2) diagonal, and random_regular's other entries divided by p."""

    name = "random_spd"

    def _transform_weights(self, data: Vector, diagonal: Offsets) -> None:
        on_diagonal = data[diagonal] + 1
        data /= self.p
        data[diagonal] = on_diagonal


class RandomIndefinite(RandomRegular):
    """Uniform(-1, 1) entries on the pattern of random_regular, including its diagonal."""

    name = "random_indefinite"

    def projected_facts(self) -> Facts:
        width = min(self.p, self.n)
        return Facts(self.n, self.n * width, -1.0, 0, width == 1, has_negative_off_diagonal=width > 1)

    def _transform_weights(self, data: Vector, diagonal: Offsets) -> None:
        data *= 2
        data -= 1
