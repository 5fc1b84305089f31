"""Products of a square matrix with a vector. The result is the same with and without a layout."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from rcd_dist.kernels.linalg.bands import add_transposed_band, multiply_band, multiply_band_single
from rcd_dist.kernels.linalg.csr import (
    LONG_ROWS,
    ONE_BAND,
    PREFETCH_FROM,
    ROWS,
    multiply,
    multiply_long_rows,
    multiply_single,
    multiply_unrolled,
)
from rcd_dist.kernels.linalg.packed import multiply_packed, unpack
from rcd_dist.kernels.runtime.arrays import IDENTITY, NO_VECTOR, Csr, Vector
from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.kernels.runtime.threads import CHUNK_SIZE, map_indices, map_ranges
from rcd_dist.problems.inputs.layouts import LONG_ROW, Layouts, ProductLayout

_SIZES_IN_CACHE = range(
    2**9, PREFETCH_FROM
)  # Below that, the time saved is not worth compiling another kernel.


class Multiplier:
    """Multiplies by one loaded matrix. Its problems and runs share this object, and so share the layouts."""

    _is_symmetric, _unrolls = True, False  # in a pickle of an earlier release

    def __init__(self, csr: Csr, has_only_ones: bool = False, is_symmetric: bool = True) -> None:
        self.csr, self.n, self.nnz = csr, csr.indptr.size - 1, csr.data.size
        self.layouts, self._has_only_ones = Layouts(csr, has_only_ones, is_symmetric), has_only_ones
        self._prefetches = self.n >= PREFETCH_FROM and self.layouts.is_scattered
        # The order of a sum may change only where no layout has to give the same bits.
        self._reorders = self.nnz > LONG_ROW * self.n and not self.layouts.is_worthwhile("bands")
        self._is_symmetric = is_symmetric
        self._unrolls = not (is_symmetric or self.layouts.is_worthwhile("bands"))
        # While x stays in the cache, converting it once beats converting it at every entry of A.
        self._widens = self.n <= CHUNK_SIZE and not (self._prefetches or self._reorders)

    def multiply(self, x: Any, out: Vector, layout: ProductLayout | None) -> None:
        """Set out = Ax, summed in float64. x may be of float32."""
        if isinstance(layout, np.ndarray):
            multiply_packed(layout, x.astype(np.float64, copy=False), out)
            return
        if self._widens:
            x = x.astype(np.float64, copy=False)
        if layout and not self._is_symmetric:
            for band in range(-(-self.n >> layout.bits)):
                map_ranges(partial(add_transposed_band, *layout, band, x, out), self.n)
            return
        if layout:
            by_bands = multiply_band if x.itemsize == 8 else multiply_band_single
            map_indices(lambda band: by_bands(*layout, band, x, out), -(-self.n >> layout.bits))
            return
        by_rows, (indptr, indices, data) = multiply if x.itemsize == 8 else multiply_single, self.csr
        if self._unrolls:
            by_rows, data = multiply_unrolled, NO_VECTOR if self._has_only_ones else data
        elif x.itemsize == 4 and self._reorders:
            by_rows, data = multiply_long_rows, NO_VECTOR if self._has_only_ones else data
        if self.n <= CHUNK_SIZE:
            by_rows(indptr, indices, data, self._prefetches, 0, self.n, x, out)
        else:
            map_ranges(
                lambda start, stop: by_rows(indptr, indices, data, self._prefetches, start, stop, x, out),
                self.n,
            )

    def small_matrix(self, layout: ProductLayout | None) -> tuple[Any, ...] | None:
        """Return three arrays and their kind of storage, if a product is as quick as a call from Python."""
        if self.n not in _SIZES_IN_CACHE or isinstance(layout, np.ndarray):
            return None
        if layout:
            return layout.starts, layout.places, layout.values, ONE_BAND
        if self._reorders:
            return *self.csr[:2], NO_VECTOR if self._has_only_ones else self.csr.data, LONG_ROWS
        return *self.csr, ROWS


class PackedMultiplier(Multiplier):
    """Multiplies by a dense matrix. Its CSR arrays are made only if a solver asks for them."""

    def __init__(self, packed: Vector, n: int, nnz: int) -> None:
        self._packed, self.n, self.nnz, self.layouts = packed, n, nnz, Layouts(IDENTITY)

    @cached_property
    def csr(self) -> Csr:  # type: ignore[override]
        with compile_time:  # It is set-up, and only the first run that needs it would pay.
            csr = Csr(np.empty(self.n + 1, np.uint64), np.empty(self.nnz, np.uint32), np.empty(self.nnz))
            unpack(self._packed, csr)
        return csr

    def multiply(self, x: Any, out: Vector, layout: ProductLayout | None) -> None:
        multiply_packed(self._packed, x.astype(np.float64, copy=False), out)

    def small_matrix(self, layout: ProductLayout | None) -> None:
        return None
