"""Which coordinates, blocks or pairs an iteration visits. Batches keep the kernels' calls short."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.kernels.random.alias import fill_aliases
from rcd_dist.kernels.random.subsets import empty_marks, fill_subsets
from rcd_dist.kernels.random.systematic import systematic_sample
from rcd_dist.kernels.runtime.arrays import Indices, Offsets, Vector
from rcd_dist.kernels.runtime.deadline import ENTRIES_PER_CALL
from rcd_dist.problems.summation import vector_mean

ROWS_PER_CALL = 2**16
# Many stretches keep the pairs random, and long ones let memory be read in order.
_LEAST_STRETCHES, _LONGEST_STRETCH = 64, 2**12


class AliasTable:
    """Walker's alias method: it draws indices in proportion to weights, each in constant time."""

    def __init__(self, weights: Vector) -> None:
        self._shares = weights / weights.max()
        self._shares /= vector_mean(self._shares)
        self._aliases = np.empty(weights.size, np.uint32)
        fill_aliases(self._shares, self._aliases, np.empty_like(self._aliases))

    def draw(self, count: int, random: np.random.Generator) -> Indices:
        slots = random.integers(self._shares.size, size=count, dtype=np.uint32)
        return np.where(random.random(count) < self._shares[slots], slots, self._aliases[slots])


def draw_singles(
    n: int, sampling: str, table: AliasTable | None, random: np.random.Generator
) -> Iterator[Indices]:
    """Yield the n coordinates or blocks of one iteration, in batches."""
    order = random.permutation(n).astype(np.uint32) if sampling == "shuffle" else None
    for start in range(0, n, ROWS_PER_CALL):
        stop = min(start + ROWS_PER_CALL, n)
        if order is not None:
            yield order[start:stop]
        elif sampling == "cyclic":
            yield np.arange(start, stop, dtype=np.uint32)
        else:
            yield (
                table.draw(stop - start, random)
                if table
                else random.integers(n, size=stop - start, dtype=np.uint32)
            )


def draw_pairs(n: int, sampling: str, random: np.random.Generator) -> Iterator[Indices]:
    """Yield the n // 2 pairs of one iteration, in batches of the form [i1, j1, i2, j2, ...], with i != j."""
    if sampling == "streamed" and n >= 2 * _LEAST_STRETCHES:
        yield from _streamed_pairs(n, random)
        return
    if sampling not in ("shuffle", "streamed"):
        yield from uniform_pairs(n, n // 2, random)
        return
    order = np.arange(n, dtype=np.uint32)
    random.shuffle(order)
    for start in range(0, n - 1, ROWS_PER_CALL):
        yield order[start : min(start + ROWS_PER_CALL, n - n % 2)]


def uniform_pairs(n: int, count: int, random: np.random.Generator) -> Iterator[Indices]:
    """Yield `count` independent pairs, in batches like those of `draw_pairs`."""
    for size in _batch_sizes(count):
        rows = random.integers(n, size=2 * size, dtype=np.uint32)
        first, second = rows[::2], rows[1::2]
        while (twins := np.flatnonzero(first == second)).size:
            second[twins] = random.integers(n, size=twins.size, dtype=np.uint32)
        yield rows


def _streamed_pairs(n: int, random: np.random.Generator) -> Iterator[Indices]:
    """Yield pairs that read memory almost in order.

    The rows are cut into stretches, which are matched at random. Two matched stretches are paired row by
    row, after one is rotated by a random offset.
    """
    length = min(n // _LEAST_STRETCHES, _LONGEST_STRETCH)
    firsts = random.permutation(n // length // 2 * 2) * length
    origin, within = int(random.integers(n)), np.arange(length, dtype=np.uint32)
    for start in range(0, firsts.size, ROWS_PER_CALL // _LONGEST_STRETCH):
        pairs = firsts[start : start + ROWS_PER_CALL // _LONGEST_STRETCH].reshape(-1, 2) + origin
        rows = np.empty((len(pairs), length, 2), np.uint32)
        for own, (first, second), turn in zip(
            rows, pairs, random.integers(length, size=len(pairs)), strict=True
        ):
            own[:, 0], own[:, 1] = within + int(first), np.roll(within, turn) + int(second)
        yield np.minimum(rows, rows - n).ravel()  # This is rows % n, as the unsigned difference wraps.
    rest = (random.permutation(np.arange(firsts.size * length, n)) + origin) % n
    yield rest[n % 2 :].astype(np.uint32)


def draw_pairs_with(pivot: int, n: int, random: np.random.Generator) -> Iterator[Indices]:
    """Yield the pairs of the pivot with each other row, in a random order."""
    others = np.arange(n - 1, dtype=np.uint32)
    others[pivot:] += 1
    random.shuffle(others)
    for start in range(0, n - 1, ROWS_PER_CALL):
        batch = others[start : start + ROWS_PER_CALL]
        rows = np.full(2 * batch.size, pivot, np.uint32)
        rows[::2] = batch
        yield rows


def draw_subsets(n: int, q: int, random: np.random.Generator) -> Iterator[Indices]:
    """Yield the n // q independent sets of q distinct rows of one iteration, in batches of whole sets."""
    marks, per_call = empty_marks(n), max(ROWS_PER_CALL // q, 1)
    for start in range(0, n // q, per_call):
        rows = np.empty(q * min(per_call, n // q - start), np.uint32)
        fill_subsets(random.random(rows.size), n, q, marks, rows)
        yield rows


def draw_systematically(weights: Vector, count: int, random: np.random.Generator) -> Indices:
    """Return `count` indices for each row of `weights`, drawn in proportion to it and then scrambled."""
    drawn = np.empty((len(weights), count), np.uint32)
    for own, out in zip(weights, drawn, strict=True):
        stride = int(random.random() * count)
        while math.gcd(stride, count) > 1:
            stride += 1
        systematic_sample(own, random.random(), stride % count, out)
    return drawn


def draw_pairs_among(members: Indices, count: int, random: np.random.Generator) -> Iterator[Indices]:
    """Yield `count` independent pairs of distinct `members`, of which there must be at least two."""
    for size in _batch_sizes(count):
        first = random.integers(members.size, size=size)
        yield members[_with_partners(first, members.size, random)]


class PairSampler:
    """Draws pairs (i, j) in proportion to w_i + w_j, or to the entries of a symmetric matrix."""

    def __init__(self, weights: Any) -> None:
        self._n, self._pairs = weights.shape[0], None
        if scipy.sparse.issparse(weights):
            upper = scipy.sparse.triu(weights, 1, format="coo")
            self._pairs, weights = np.column_stack(upper.coords).astype(np.uint32), upper.data
        self._table = AliasTable(weights)

    def draw_pairs(self, random: np.random.Generator) -> Iterator[Indices]:
        for size in _batch_sizes(self._n // 2):
            drawn = self._table.draw(size, random)
            yield (
                _with_partners(drawn, self._n, random) if self._pairs is None else self._pairs[drawn].ravel()
            )


def split_by_entries(order: Indices, indptr: Offsets, group: int) -> Iterator[Indices]:
    """Yield a batch in parts that each read a bounded number of entries, and that hold whole `group`s.

    A weighted sampling may draw one long row again and again, so that a batch reads far more than the matrix.
    """
    if order.size * int(indptr[-1]) <= ENTRIES_PER_CALL:
        yield order
        return
    entries = (indptr[1:][order] - indptr[order]).reshape(len(order) // group, -1).sum(axis=1).cumsum()
    cuts = np.flatnonzero(np.diff(entries // ENTRIES_PER_CALL)) + 1
    yield from np.split(order, group * cuts)


def _batch_sizes(pairs: int) -> Iterator[int]:
    return (min(ROWS_PER_CALL // 2, pairs - start) for start in range(0, pairs, ROWS_PER_CALL // 2))


def _with_partners(first: Any, n: int, random: np.random.Generator) -> Indices:
    rows = np.empty(2 * first.size, np.uint32)
    rows[::2], rows[1::2] = first, (first + random.integers(1, n, size=first.size)) % n
    return rows
