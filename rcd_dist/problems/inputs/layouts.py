"""Extra copies of a matrix, in layouts that are faster to read than CSR.

"Bands" speed up matrix-vector products, and "slots" speed up reading rows in a random order. The modules of
those names in kernels/linalg describe them. A dense matrix gets packed storage in place of bands. This module
decides when a layout is worth its cost, and builds it.
"""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from rcd_dist.kernels.linalg.bands import (
    MOST_BAND_BITS,
    TILE,
    Bands,
    count_band_entries,
    fill_band_entries,
    fill_only_band,
)
from rcd_dist.kernels.linalg.csr import PREFETCH_FROM, scattered_share
from rcd_dist.kernels.linalg.packed import pack_csr
from rcd_dist.kernels.linalg.slots import NUMBERS_PER_LINE, fill_slots, slot_capacity
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Csr, Offsets, Vector, fresh_memory
from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.kernels.runtime.threads import map_ranges

LayoutKind = Literal["bands", "slots"]
ProductLayout: TypeAlias = Bands | Vector  # The vector is a matrix in packed storage.

_LEAST_BAND_BITS = 16
_FEW_BANDS_BITS = 4  # A matrix that is not symmetric gets 8 to 16 bands.
_WANTED_READS_PER_LINE = 4  # how often one band should read each cache line of x, on average
_LEAST_ENTRIES = 20_000  # With fewer entries, Python's overhead in an iteration outweighs the product.
_BEYOND_THE_CACHE = 2**21  # From this length on, x is taken not to fit the processor's cache.
_SHORT_ROW = 32  # Rows count as short if they have at most this many entries on average.
LONG_ROW = 16  # Beyond this mean length, a mispredicted end of a row costs little beside the row.
_LEAST_SCATTERED_SHARE = 0.3  # a threshold for `scattered_share`
_LEAST_UNEVEN_SHARE = 0.1  # Rows are uneven if this share differs in length from the row above.
_SAMPLED_ROWS = 251
# Hold this from the test for room until the layout exists, or a second run would count its memory twice.
build_lock = threading.RLock()


@dataclass(frozen=True, eq=False)
class Layout:
    """One layout of a matrix, with its memory and the time that it took to build."""

    arrays: Any  # a ProductLayout, or the table of slots
    nbytes: int
    seconds: float
    cpu_seconds: float


def is_dense(n: int, nnz: int) -> bool:
    """Return whether packed storage suits a matrix: it is then no larger than CSR, and faster to read."""
    return nnz >= _LEAST_ENTRIES and 3 * nnz > n * n


def band_bits(n: int, nnz: int) -> int | None:
    """Return log2 of the number of rows in a band, or None if bands cannot help a matrix of this size.

    Each band costs a pass over x, so this picks the narrowest bands that make good use of that pass.
    """
    if nnz < _LEAST_ENTRIES or (n < _BEYOND_THE_CACHE and nnz > _SHORT_ROW * n):
        return None
    for bits in range(_LEAST_BAND_BITS, MOST_BAND_BITS + 1):
        reads_per_line = NUMBERS_PER_LINE * nnz / n * 2**bits / n
        if reads_per_line >= _WANTED_READS_PER_LINE:
            return bits
    return MOST_BAND_BITS if reads_per_line >= 1 else None


def slot_size(n: int, nnz: int) -> int:
    """Return the size, in 64-bit numbers, of the smallest slot that holds a row of average length.

    Return 0 if slots cannot help a matrix of this size.
    """
    if n < _BEYOND_THE_CACHE or nnz > _SHORT_ROW * n:
        return 0
    numbers = NUMBERS_PER_LINE
    while slot_capacity(numbers) * n < nnz:
        numbers += NUMBERS_PER_LINE
    return numbers


def most_layout_bytes(kind: LayoutKind, n: int, nnz: int) -> int:
    """Return an upper bound on the memory that this layout of an n x n matrix takes."""
    if kind == "slots":
        return 8 * n * slot_size(n, nnz)
    if is_dense(n, nnz):
        return 4 * n * (n + 1)
    bits = band_bits(n, nnz)
    return 0 if bits is None else 12 * nnz + 8 * (-(-n >> bits) * -(-n // TILE) + 1)


class Layouts:
    """The layouts of one loaded matrix, built on demand.

    A layout is kept while a run uses it, or until a layout of the other kind is requested.
    """

    def __init__(self, csr: Csr, has_only_ones: bool = False, is_symmetric: bool = True) -> None:
        self._csr, self._n, self._nnz = csr, csr.indptr.size - 1, csr.data.size
        self._in_use: WeakValueDictionary[LayoutKind, Layout] = WeakValueDictionary()
        self._latest: Layout | None = None
        self._has_only_ones, self._is_symmetric = has_only_ones, is_symmetric
        self.is_scattered = (
            scattered_share(csr) if self._n >= PREFETCH_FROM else 0.0
        ) > _LEAST_SCATTERED_SHARE
        is_memory_bound = self._n >= _BEYOND_THE_CACHE and self.is_scattered
        mispredicts_row_ends = _LEAST_ENTRIES <= self._nnz <= LONG_ROW * self._n and _is_uneven(csr.indptr)
        self._bits = band_bits(self._n, self._nnz) if is_memory_bound or mispredicts_row_ends else None
        if self._bits and not is_symmetric:
            # Here a band has columns. Unless a row spreads over several bands, its terms wait for each other.
            self._bits = (
                min(self._n.bit_length() - _FEW_BANDS_BITS, MOST_BAND_BITS) if self.is_scattered else None
            )
        self._slot_size = slot_size(self._n, self._nnz) if is_memory_bound else 0

    def __reduce__(self) -> tuple[Any, ...]:
        # Weak references cannot be pickled, and the layouts can be built again.
        return Layouts, (self._csr, self._has_only_ones, self._is_symmetric)

    def is_worthwhile(self, kind: LayoutKind) -> bool:
        """Return whether this layout is expected to be faster than CSR for this matrix."""
        if not self._is_symmetric:
            return kind == "bands" and self._bits is not None
        if kind == "slots":
            return self._rows_fit_slots
        return self._bits is not None or is_dense(self._n, self._nnz)

    @cached_property
    def _rows_fit_slots(self) -> bool:
        return self._slot_size > 0 and int(np.diff(self._csr.indptr).max()) <= slot_capacity(self._slot_size)

    def bytes_to_make(self, kind: LayoutKind) -> int:
        """Return an upper bound on the additional memory that `get` would allocate."""
        is_needed = self.is_worthwhile(kind) and kind not in self._in_use
        return most_layout_bytes(kind, self._n, self._nnz) if is_needed else 0

    def get(self, kind: LayoutKind) -> Layout | None:
        """Return the layout, building it if necessary, or None if it is not worthwhile."""
        if not self.is_worthwhile(kind):
            return None
        with build_lock:
            self._latest = self._in_use.get(kind)
            if self._latest is None:
                self._latest = self._in_use[kind] = self._make(kind)
            return self._latest

    def _make(self, kind: LayoutKind) -> Layout:
        with (clock := Stopwatch()):
            made = self._slots() if kind == "slots" else self._for_products()
        parts = (made.starts, made.places, made.values) if isinstance(made, Bands) else (made,)
        nbytes = sum(part.nbytes for part in parts if part is not self._csr.data)
        return Layout(made, nbytes, clock.seconds, clock.cpu_seconds)

    def _for_products(self) -> ProductLayout:
        if self._bits:
            return _cut_into_bands(self._csr, self._bits, self._has_only_ones)
        pack_csr(self._csr, packed := np.frombuffer(fresh_memory(4 * self._n * (self._n + 1))))
        return packed

    def _slots(self) -> Vector:
        # The table is aligned to a pair of cache lines, as processors fetch such a pair together.
        size, pair = self._n * self._slot_size, 2 * NUMBERS_PER_LINE
        memory = np.empty(size + pair)
        slots = memory[-memory.ctypes.data // 8 % pair :][:size].reshape(self._n, self._slot_size)
        indptr, indices, data = self._csr
        map_ranges(
            lambda start, stop: fill_slots(Csr(indptr[start:], indices, data), slots[start:stop]), self._n
        )
        return slots


def _is_uneven(indptr: Offsets) -> bool:
    step = max(indptr.size // _SAMPLED_ROWS, 1)
    differs = indptr[:-2:step] + indptr[2::step] != 2 * indptr[1:-1:step]
    return bool(np.count_nonzero(differs) > _LEAST_UNEVEN_SHARE * differs.size)


def _cut_into_bands(A: Csr, bits: int, has_only_ones: bool) -> Bands:
    n, nnz = A.indptr.size - 1, A.data.size
    tiles = -(-n // TILE)
    places = np.frombuffer(fresh_memory(4 * nnz), np.uint32)
    if n <= 2**bits:  # A single band has the entries in the order of CSR.
        fill_only_band(A, places)
        starts = np.append(A.indptr[:-1:TILE], A.indptr[-1])
        return Bands(bits, tiles, starts, places, NO_VECTOR if has_only_ones else A.data)
    starts = np.zeros(-(-n >> bits) * tiles + 1, np.uint64)
    bands = Bands(bits, tiles, starts, places, np.empty(0 if has_only_ones else nnz))
    map_ranges(lambda start, stop: count_band_entries(A, bands, start, stop), n)
    np.cumsum(starts, out=starts)

    def fill(start: int, stop: int) -> None:
        fill_band_entries(A, bands, starts[start // TILE : -1 : tiles].copy(), start, stop)

    map_ranges(fill, n)
    return bands
