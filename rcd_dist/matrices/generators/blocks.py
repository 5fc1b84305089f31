"""Generating a matrix into a store in independent tasks, each of which holds about one block of rows.

Row lengths vary, so blocks of rows do not line up with the store's chunks of entries, and two tasks that
wrote to one chunk would lose data. The entries of every block are therefore counted first. Each task then
writes the chunks that begin inside its block, and generates as many further rows as its last chunk needs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.matrices import store as stores
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.problems.inputs.statistics import Statistics, csr_statistics
from rcd_dist.problems.inputs.symmetric import Facts
from rcd_dist.storage.location import Location

_BLOCK_ENTRIES = 2**22  # A task builds about this many, so that its memory does not grow with n.
BLOCK_MEMORY = 40 * _BLOCK_ENTRIES  # the bytes to reserve for one task


class Written(NamedTuple):
    """What the task for one block reports: its chunks' checksums, and the statistics of its entries."""

    checksums: stores.Checksums
    statistics: Statistics


@dataclass(frozen=True)
class BlockBuild:
    """The steps that build one matrix.

    Call `count` for every block, then `begin`, then `write` for every block, and then `finish`. The calls for
    different blocks may run in parallel.
    """

    generator: Generator
    store: Location
    block_rows: int
    chunk_length: int = stores.CHUNK_LENGTH
    needs_symmetry: bool = True

    @classmethod
    def of(cls, generator: Generator, store: Location, needs_symmetry: bool = True) -> "BlockBuild":
        """Return a build whose blocks nearly fill whole chunks, so that few rows are made twice."""
        return cls(
            generator, store, max(_BLOCK_ENTRIES // generator.row_room, 1), needs_symmetry=needs_symmetry
        )

    @cached_property
    def _height(self) -> int:
        return self.generator.projected_facts().shape[0]

    @property
    def blocks(self) -> range:
        return range(-(-self._height // self.block_rows))

    @property
    def _chunk_lengths(self) -> dict[str, int]:
        return {"indptr": self.block_rows, "indices": self.chunk_length, "data": self.chunk_length}

    def _span(self, block: int) -> tuple[int, int]:
        return block * self.block_rows, min((block + 1) * self.block_rows, self._height)

    def count(self, block: int) -> int:
        return self.generator.count_entries(*self._span(block))

    def begin(self, counts: list[int]) -> list[int]:
        """Create the arrays, given each block's count. Return the offset of each block, followed by nnz."""
        offsets = list(accumulate(counts, initial=0))
        # Keep a manifest of this same matrix: another sweep that shares the folder may have finished it
        # meanwhile, and be reading it.
        if (found := stores.find_manifest(self.store)) is None or found.identity != self.generator.identity:
            stores.remove_manifest(self.store)
        stores.begin(self.store, stores.csr_lengths(self._height, offsets[-1]), self._chunk_lengths)
        return offsets

    def write(self, block: int, offsets: list[int]) -> Written:
        """Generate a block, and write its row pointers and the chunks of entries that begin inside it."""
        start, stop = self._span(block)
        offset, nnz, n = offsets[block], offsets[-1], self._height
        parts = [self.generator.block(start, stop)]
        if parts[0].data.size != offsets[block + 1] - offset:
            raise self._error("gave other rows when asked again", "Draw them from the seed and their indices")
        findings = csr_statistics(parts[0], start, self.generator.projected_facts().shape[1])
        assert findings  # `Generator.block` has cleaned the rows.
        pointers = parts[0].indptr if stop == n else parts[0].indptr[:-1]
        checksums = {"indptr": stores.write_chunks(self.store, "indptr", start, pointers + np.uint64(offset))}

        # This task writes the entries first:last, which are the block's own rounded up to whole chunks.
        first, last = (
            min(-(-entry // self.chunk_length) * self.chunk_length, nnz)
            for entry in offsets[block : block + 2]
        )
        made = offsets[block + 1]
        while first < last and made < last:
            further = min((last - made) * n // nnz + 1, self.block_rows)
            start, stop = stop, min(stop + further, n)
            parts.append(self.generator.block(start, stop))
            made += parts[-1].data.size
        for name in ("indices", "data"):
            values = np.concatenate([getattr(part, name) for part in parts])[first - offset : last - offset]
            checksums[name] = stores.write_chunks(self.store, name, first, values)
        return Written(checksums, findings)

    def finish(self, offsets: list[int], written: list[Written]) -> None:
        """Check that the matrix is symmetric, if it needs to be, and write the manifest."""
        generator, facts = self.generator, replace(self.generator.projected_facts(), nnz=offsets[-1])
        checksums = {
            name: [n for block in written for n in block.checksums[name]] for name in stores.ARRAY_TYPES
        }
        if isinstance(facts, Facts):
            imbalances, _, _, least, rows, _, is_diagonal, negative, _ = zip(
                *(block.statistics for block in written), strict=True
            )
            is_symmetric = not sum(imbalances) % 2**64
            if self.needs_symmetry and facts.is_symmetric and not is_symmetric:
                advice = 'Make entry (i, j) from the unordered pair, or set symmetrize = "none"'
                raise self._error("is not symmetric", advice)
            pattern = all(is_diagonal), any(negative), is_symmetric
            facts = Facts(facts.n, facts.nnz, *min(zip(least, rows, strict=True)), *pattern)
        manifest = stores.Manifest(generator.identity, generator.label, facts, self._chunk_lengths, checksums)
        stores.finish(self.store, manifest)

    def _error(self, cause: str, advice: str) -> InputError:
        return InputError(
            f"{definition_of(type(self.generator).rows)}: {self.generator.label} {cause}. {advice}."
        )
