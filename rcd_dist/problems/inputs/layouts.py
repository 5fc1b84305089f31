"""Second copies of a matrix that are quicker to read: bands for products, and slots for random rows."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal
from weakref import WeakValueDictionary

import numpy as np

from rcd_dist.kernels.linalg.bands import MOST_BAND_BITS, TILE, Bands, count_band_entries, fill_band_entries
from rcd_dist.kernels.linalg.csr import has_only_ones, sample_rows
from rcd_dist.kernels.linalg.slots import NUMBERS_PER_LINE, fill_slots, room_in_slot
from rcd_dist.kernels.runtime.arrays import Csr, Vector
from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.kernels.runtime.threads import map_ranges

LayoutKind = Literal["bands", "slots"]

_LEAST_BAND_BITS = 16
_WANTED_USES_OF_A_LINE = 4  # of x, by one band
_LEAST_ENTRIES = 20_000  # Below this, Python's share of an iteration outweighs the product.
_BEYOND_THE_CACHE = 2**21  # entries of x
_SHORT_ROW = 32
_SCATTERED, _UNEVEN = 0.3, 0.1  # for the shares that `sample_rows` returns
_making = threading.Lock()


@dataclass(frozen=True, eq=False)
class Layout:
    arrays: Any  # Bands, or the table of slots
    nbytes: int
    seconds: float
    cpu_seconds: float


def band_bits(n: int, nnz: int) -> int | None:
    """For the narrowest bands that are worth a pass over x each. None if none can pay at this size."""
    if nnz < _LEAST_ENTRIES or (n < _BEYOND_THE_CACHE and nnz > _SHORT_ROW * n):
        return None
    for bits in range(_LEAST_BAND_BITS, MOST_BAND_BITS + 1):
        uses = NUMBERS_PER_LINE * nnz / n * 2**bits / n
        if uses >= _WANTED_USES_OF_A_LINE:
            return bits
    return MOST_BAND_BITS if uses >= 1 else None


def slot_numbers(n: int, nnz: int) -> int:
    """The 64-bit numbers in the smallest slot that holds a mean row. 0 if slots cannot pay at this size."""
    if n < _BEYOND_THE_CACHE or nnz > _SHORT_ROW * n:
        return 0
    numbers = NUMBERS_PER_LINE
    while room_in_slot(numbers) * n < nnz:
        numbers += NUMBERS_PER_LINE
    return numbers


def most_layout_bytes(kind: LayoutKind, n: int, nnz: int) -> int:
    if kind == "slots":
        return 8 * n * slot_numbers(n, nnz)
    bits = band_bits(n, nnz)
    return 0 if bits is None else 12 * nnz + 8 * (-(-n >> bits) * -(-n // TILE) + 1)


class Layouts:
    """Those of one loaded matrix. One that no run is using gives way to one of the other kind."""

    def __init__(self, csr: Csr) -> None:
        self._csr, self._n, self._nnz = csr, csr.indptr.size - 1, csr.data.size
        self._in_use: WeakValueDictionary[LayoutKind, Layout] = WeakValueDictionary()
        self._latest: Layout | None = None
        scattered, uneven = sample_rows(csr)
        self.is_scattered = scattered > _SCATTERED
        waits_for_memory = self._n >= _BEYOND_THE_CACHE and self.is_scattered
        mispredicts_row_ends = uneven > _UNEVEN and self._nnz <= _SHORT_ROW * self._n
        self._bits = band_bits(self._n, self._nnz) if waits_for_memory or mispredicts_row_ends else None
        self._numbers = slot_numbers(self._n, self._nnz) if waits_for_memory else 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Layouts, (self._csr,)

    def pays(self, kind: LayoutKind) -> bool:
        return self._bits is not None if kind == "bands" else self._rows_fit_slots

    @cached_property
    def _rows_fit_slots(self) -> bool:
        return self._numbers > 0 and int(np.diff(self._csr.indptr).max()) <= room_in_slot(self._numbers)

    def bytes_to_make(self, kind: LayoutKind) -> int:
        """What `get` would still take, at most."""
        is_needed = self.pays(kind) and kind not in self._in_use
        return most_layout_bytes(kind, self._n, self._nnz) if is_needed else 0

    def get(self, kind: LayoutKind) -> Layout | None:
        """None where it would not pay."""
        if not self.pays(kind):
            return None
        with _making:
            self._latest = self._in_use.get(kind)
            if self._latest is None:
                self._latest = self._in_use[kind] = self._make(kind)
            return self._latest

    def _make(self, kind: LayoutKind) -> Layout:
        with (clock := Stopwatch()):
            made = _cut_into_bands(self._csr, self._bits) if kind == "bands" and self._bits else self._slots()
        parts = (made.starts, made.places, made.values) if isinstance(made, Bands) else (made,)
        return Layout(made, sum(part.nbytes for part in parts), clock.seconds, clock.cpu_seconds)

    def _slots(self) -> Vector:
        # They start on a pair of lines, which processors fetch together.
        size, pair = self._n * self._numbers, 2 * NUMBERS_PER_LINE
        memory = np.empty(size + pair)
        slots = memory[-memory.ctypes.data // 8 % pair :][:size].reshape(self._n, self._numbers)
        fill_slots(self._csr, slots)
        return slots


def _cut_into_bands(A: Csr, bits: int) -> Bands:
    n, nnz = A.indptr.size - 1, A.data.size
    tiles = -(-n // TILE)
    starts = np.zeros(-(-n >> bits) * tiles + 1, np.uint64)
    values = np.empty(0 if has_only_ones(A.data) else nnz)
    bands = Bands(bits, tiles, starts, np.empty(nnz, np.uint32), values)
    map_ranges(lambda start, stop: count_band_entries(A, bands, start, stop), n)
    np.cumsum(starts, out=starts)

    def fill(start: int, stop: int) -> None:
        fill_band_entries(A, bands, starts[start // TILE : -1 : tiles].copy(), start, stop)

    map_ranges(fill, n)
    return bands
