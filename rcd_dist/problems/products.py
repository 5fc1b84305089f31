"""Multiplying by a symmetric matrix: from its rows, or from a tuned layout where that pays."""

import threading
from typing import NamedTuple

import numpy as np

from rcd_dist.kernels.arrays import Csr, Vector
from rcd_dist.kernels.bands import MOST_BAND_BITS, TILE, Bands, count_entries, fill_entries, multiply_band
from rcd_dist.kernels.csr import PREFETCH_FROM, has_only_ones, multiply, sample_rows
from rcd_dist.kernels.stopwatch import Stopwatch
from rcd_dist.kernels.team import PIECE, each, in_pieces

_LEAST_BAND_BITS = 16
_NUMBERS_PER_LINE = 8  # of the cache
_WANTED_USES_OF_A_LINE = 4  # of x, by one band
_LEAST_ENTRIES = 20_000  # Below this, Python's share of an iteration outweighs the product.
_BEYOND_THE_CACHE = 2**21  # entries of x
_SHORT_ROW = 32
_SCATTERED, _UNEVEN = 0.3, 0.1  # for the shares that `sample_rows` returns
_making = threading.Lock()


class Layout(NamedTuple):
    bands: Bands
    seconds: float
    cpu_seconds: float

    @property
    def nbytes(self) -> int:
        return self.bands.starts.nbytes + self.bands.places.nbytes + self.bands.values.nbytes


def band_bits(n: int, nnz: int) -> int | None:
    """For the narrowest bands that are worth a pass over x each. None if no layout can pay at this size."""
    if nnz < _LEAST_ENTRIES or (n < _BEYOND_THE_CACHE and nnz > _SHORT_ROW * n):
        return None
    for bits in range(_LEAST_BAND_BITS, MOST_BAND_BITS + 1):
        uses = _NUMBERS_PER_LINE * nnz / n * 2**bits / n
        if uses >= _WANTED_USES_OF_A_LINE:
            return bits
    return MOST_BAND_BITS if uses >= 1 else None


def most_layout_bytes(n: int, nnz: int) -> int:
    bits = band_bits(n, nnz)
    return 0 if bits is None else 12 * nnz + 8 * (-(-n >> bits) * -(-n // TILE) + 1)


class Multiplier:
    """One for each loaded matrix, so that its problems and runs share the layout."""

    def __init__(self, csr: Csr) -> None:
        self.csr, self._n = csr, csr.indptr.size - 1
        self.layout: Layout | None = None
        scattered, uneven = sample_rows(csr)
        self._prefetches = self._n >= PREFETCH_FROM and scattered > _SCATTERED
        # Rows wait for memory in the first case. In the second, the processor mispredicts where they end.
        pays = (self._n >= _BEYOND_THE_CACHE and scattered > _SCATTERED) or (
            uneven > _UNEVEN and csr.data.size <= _SHORT_ROW * self._n
        )
        self._bits = band_bits(self._n, csr.data.size) if pays else None

    @property
    def waits_for_memory(self) -> bool:
        """Whether products read x at random, and no layout helps."""
        return self._prefetches and not self._bits

    @property
    def bytes_to_lay_out(self) -> int:
        """What `lay_out` would still take, at most."""
        return 0 if self.layout or not self._bits else most_layout_bytes(self._n, self.csr.data.size)

    def lay_out(self) -> Layout | None:
        if self._bits and not self.layout:
            with _making:
                if not self.layout:
                    with (clock := Stopwatch()):
                        bands = self._cut_into_bands(self._bits)
                    self.layout = Layout(bands, clock.seconds, clock.cpu_seconds)
        return self.layout

    def _cut_into_bands(self, bits: int) -> Bands:
        A, n = self.csr, self._n
        tiles, nnz = -(-n // TILE), A.data.size
        starts = np.zeros(-(-n >> bits) * tiles + 1, np.uint64)
        values = np.empty(0 if has_only_ones(A.data) else nnz)
        bands = Bands(bits, tiles, starts, np.empty(nnz, np.uint32), values)
        in_pieces(lambda start, stop: count_entries(A, bands, start, stop), n)
        np.cumsum(starts, out=starts)

        def fill(start: int, stop: int) -> None:
            fill_entries(A, bands, starts[start // TILE : -1 : tiles].copy(), start, stop)

        in_pieces(fill, n)
        return bands

    def multiply(self, x: Vector, out: Vector, uses_layout: bool) -> None:
        """out = Ax, with the same bits either way."""
        if uses_layout and self.layout:
            bands = self.layout.bands
            each(lambda band: multiply_band(*bands, band, x, out), -(-self._n >> bands.bits))
        elif self._n <= PIECE:
            multiply(*self.csr, self._prefetches, 0, self._n, x, out)
        else:
            in_pieces(lambda start, stop: multiply(*self.csr, self._prefetches, start, stop, x, out), self._n)
