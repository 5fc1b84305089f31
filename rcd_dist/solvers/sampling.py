"""Which coordinates, blocks or pairs an iteration visits. Batches keep the kernels' calls short."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.kernels.alias import fill_aliases
from rcd_dist.kernels.arrays import Indices, Vector

_ROWS_PER_CALL = 2**16


class Urn:
    """Draws in proportion to weights, each in constant time."""

    def __init__(self, weights: Vector) -> None:
        self._shares = weights / weights.max()
        self._shares /= self._shares.mean()
        self._aliases = np.empty(weights.size, np.uint32)
        fill_aliases(self._shares, self._aliases, np.empty_like(self._aliases))

    def draw(self, count: int, random: np.random.Generator) -> Indices:
        slots = random.integers(self._shares.size, size=count, dtype=np.uint32)
        return np.where(random.random(count) < self._shares[slots], slots, self._aliases[slots])


def draw_singles(n: int, sampling: str, urn: Urn | None, random: np.random.Generator) -> Iterator[Indices]:
    """One iteration's n visits."""
    order = random.permutation(n).astype(np.uint32) if sampling == "shuffle" else None
    for start in range(0, n, _ROWS_PER_CALL):
        stop = min(start + _ROWS_PER_CALL, n)
        if order is not None:
            yield order[start:stop]
        elif sampling == "cyclic":
            yield np.arange(start, stop, dtype=np.uint32)
        else:
            yield (
                urn.draw(stop - start, random)
                if urn
                else random.integers(n, size=stop - start, dtype=np.uint32)
            )


def draw_pairs(n: int, sampling: str, random: np.random.Generator) -> Iterator[Indices]:
    """One iteration's n // 2 pairs of distinct rows, flat, in batches."""
    count = n - n % 2
    order = None
    if sampling == "shuffle":
        order = np.arange(n, dtype=np.uint32)
        random.shuffle(order)
    for start in range(0, count, _ROWS_PER_CALL):
        size = min(_ROWS_PER_CALL, count - start)
        if order is not None:
            yield order[start : start + size]
            continue
        rows = random.integers(n, size=size, dtype=np.uint32)
        first, second = rows[::2], rows[1::2]
        while (twins := np.flatnonzero(first == second)).size:
            second[twins] = random.integers(n, size=twins.size, dtype=np.uint32)
        yield rows


def draw_pairs_among(members: Indices, count: int, random: np.random.Generator) -> Iterator[Indices]:
    """`count` independent pairs, from at least two members."""
    for size in _batch_sizes(count):
        first = random.integers(members.size, size=size)
        yield members[_with_partners(first, members.size, random)]


class PairUrn:
    """Pairs with p_ij in proportion to w_i + w_j, or to the entries of a symmetric matrix."""

    def __init__(self, weights: Any) -> None:
        self._n, self._pairs = weights.shape[0], None
        if scipy.sparse.issparse(weights):
            upper = scipy.sparse.triu(weights, 1, format="coo")
            self._pairs, weights = np.column_stack(upper.coords).astype(np.uint32), upper.data
        self._urn = Urn(weights)

    def draw_pairs(self, random: np.random.Generator) -> Iterator[Indices]:
        for size in _batch_sizes(self._n // 2):
            drawn = self._urn.draw(size, random)
            yield (
                _with_partners(drawn, self._n, random) if self._pairs is None else self._pairs[drawn].ravel()
            )


def _batch_sizes(pairs: int) -> Iterator[int]:
    return (min(_ROWS_PER_CALL // 2, pairs - start) for start in range(0, pairs, _ROWS_PER_CALL // 2))


def _with_partners(first: Any, n: int, random: np.random.Generator) -> Indices:
    rows = np.empty(2 * first.size, np.uint32)
    rows[::2], rows[1::2] = first, (first + random.integers(1, n, size=first.size)) % n
    return rows
