"""A configuration-model graph, in which any row can be made without the others.

In this model a node of degree d has d half-edges, called stubs, and the stubs are paired at random. Here the
nodes are ranked by degree, and the stubs are numbered in that order, so a node's rank determines both its
degree and its stubs. One seeded permutation maps nodes to ranks. Another shuffles the stubs, after which
those at positions 2k and 2k + 1 form an edge. Both can be evaluated and inverted at a single index.
"""

from typing import Any

import numpy as np
import scipy.sparse
from pydantic import Field

from rcd_dist.kernels.random.permutation import KEYS_PER_PERMUTATION, permute_each
from rcd_dist.matrices.generators.base import Generator, expected_distinct, hash_keys, seed_field
from rcd_dist.problems.inputs.symmetric import Facts

_LARGEST_DEGREE = 2**18  # The longest row must fit in one block.
_ENTRIES_PER_STUB = 4  # Generating a stub takes as much memory as this many entries.


class PowerLaw(Generator):
    """An unweighted graph in which the share of nodes with degree d falls as d to the power -exponent."""

    name = "power_law"

    exponent: float = Field(
        2.5, gt=2, le=100, description="the power law's exponent; a lower one gives larger hubs"
    )
    min_degree: int = Field(
        3, ge=1, le=1000, description="the least degree, before coinciding edges are merged"
    )
    seed: int = seed_field()

    def _degree_classes(self) -> tuple[Any, Any, Any]:
        """Return the degrees that occur, largest first, and the first rank and first stub for each.

        The last two arrays have one more element, which is the total number of nodes or of stubs.
        """
        largest = self.min_degree * self.n ** (1 / (self.exponent - 1))
        degrees = np.arange(int(max(min(largest, self.n - 1, _LARGEST_DEGREE), self.min_degree)), 0, -1)
        degrees = degrees[degrees >= self.min_degree]
        # The number of nodes with at least each degree. Adding 1e-3 keeps a count that should be a whole
        # number from being rounded down on some processors and not on others.
        at_least = (self.n * (self.min_degree / degrees) ** (self.exponent - 1) + 1e-3).astype(np.int64)
        counts = np.diff(at_least, prepend=0)
        degrees, counts = degrees[counts > 0], counts[counts > 0]
        return degrees, np.append(0, np.cumsum(counts)), np.append(0, np.cumsum(counts * degrees))

    @property
    def row_room(self) -> int:
        return _ENTRIES_PER_STUB * -(-self.projected_facts().nnz // self.n)

    def projected_facts(self) -> Facts:
        stubs = int(self._degree_classes()[2][-1])
        return Facts(self.n, stubs, 0.0, 0, is_diagonal=False, has_negative_off_diagonal=False)

    def _row_length(self) -> tuple[str, float]:
        return "min_degree", expected_distinct(self.projected_facts().nnz // self.n, self.n - 1)

    def _permuted(self, indices: Any, size: int, which: int, inverse: bool) -> Any:
        """Apply a permutation of range(size), or its inverse. `which` is 0 for nodes, and 1 for stubs."""
        keys = hash_keys(self.seed, 2 * KEYS_PER_PERMUTATION).reshape(2, -1)[which]
        permute_each(result := indices.astype(np.uint64), size, keys, inverse)
        return result.view(np.int64)

    def rows(self, start: int, stop: int) -> scipy.sparse.csr_array:
        degrees, first_ranks, first_stubs = self._degree_classes()
        total = int(first_stubs[-1])
        ranks = self._permuted(np.arange(start, stop), self.n, 0, inverse=False)
        classes = np.searchsorted(first_ranks, ranks, "right") - 1
        indptr = np.append(0, np.cumsum(degrees[classes]))
        offsets = first_stubs[classes] + (ranks - first_ranks[classes]) * degrees[classes] - indptr[:-1]
        places = self._permuted(np.repeat(offsets, degrees[classes]) + np.arange(indptr[-1]), total, 1, False)
        # With an odd total, the last stub is its own partner. That makes a loop, and loops are dropped.
        partners = self._permuted(np.minimum(places ^ 1, total - 1), total, 1, inverse=True)
        partner_classes = np.searchsorted(first_stubs, partners, "right") - 1
        partner_ranks = (
            first_ranks[partner_classes]
            + (partners - first_stubs[partner_classes]) // degrees[partner_classes]
        )
        columns = self._permuted(partner_ranks, self.n, 0, inverse=True)
        is_edge = columns != np.repeat(np.arange(start, stop), degrees[classes])
        block = scipy.sparse.csr_array((is_edge, columns, indptr), shape=(stop - start, self.n))
        block.sum_duplicates()  # The values are booleans, so a double edge counts once.
        return block
