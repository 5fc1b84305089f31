"""Random sparse matrices that are not symmetric."""

import numpy as np
from pydantic import Field

from rcd_dist.kernels.random.permutation import KEYS_PER_PERMUTATION
from rcd_dist.kernels.random.regular_graphs import directed_rows
from rcd_dist.kernels.runtime.arrays import Csr
from rcd_dist.matrices.generators.base import Generator, expected_distinct, hash_keys, seed_field
from rcd_dist.problems.inputs.symmetric import Facts


class RandomNonsymmetric(Generator):
    """Entries of uniform(0, 1) size and random sign on p random permutations; it is not symmetric."""

    name = "random_nonsymmetric"

    p: int = Field(10, ge=1, le=10**6, description="the entries in a row, before coinciding ones are merged")
    negative: float = Field(0.25, ge=0, le=1, description="the share of the entries that are negative")
    seed: int = seed_field()

    @property
    def row_room(self) -> int:
        return self.p

    def projected_facts(self) -> Facts:
        # A tiny matrix may happen to be symmetric or diagonal. It is then only planned with less in hand.
        nnz, least = self.n * min(self.p, self.n), -1.0 if self.negative else 0.0
        return Facts(self.n, nnz, least, 0, False, self.negative > 0, is_symmetric=False)

    def _row_length(self) -> tuple[str, float]:
        return "p", expected_distinct(self.p, self.n)

    def rows(self, start: int, stop: int) -> Csr:
        room, keys = (stop - start) * self.p, hash_keys(self.seed, self.p * KEYS_PER_PERMUTATION + 2)
        indptr, indices, data = (
            np.empty(stop - start + 1, np.uint64),
            np.empty(room, np.uint32),
            np.empty(room),
        )
        directed_rows(self.n, self.p, self.negative, keys, start, indptr, indices, data)
        return Csr(indptr, indices[: indptr[-1]], data[: indptr[-1]])
