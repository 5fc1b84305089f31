"""Products of a symmetric matrix with a vector, from its CSR arrays or from its band layout."""

from rcd_dist.kernels.linalg.bands import Bands, multiply_band
from rcd_dist.kernels.linalg.csr import PREFETCH_FROM, multiply
from rcd_dist.kernels.runtime.arrays import Csr, Vector
from rcd_dist.kernels.runtime.threads import CHUNK_SIZE, map_indices, map_ranges
from rcd_dist.problems.inputs.layouts import Layouts


class Multiplier:
    """Multiplies by one loaded matrix. Its problems and runs share this object, and so share the layouts."""

    def __init__(self, csr: Csr) -> None:
        self.csr, self._n, self.layouts = csr, csr.indptr.size - 1, Layouts(csr)
        self._prefetches = self._n >= PREFETCH_FROM and self.layouts.is_scattered

    @property
    def is_memory_bound(self) -> bool:
        """Whether products are limited by memory latency: they read x at random, and bands do not help."""
        return self._prefetches and not self.layouts.is_worthwhile("bands")

    def multiply(self, x: Vector, out: Vector, bands: Bands | None) -> None:
        """Set out = Ax. The result is the same, bit for bit, with and without `bands`."""
        if bands:
            map_indices(lambda band: multiply_band(*bands, band, x, out), -(-self._n >> bands.bits))
        elif self._n <= CHUNK_SIZE:
            multiply(*self.csr, self._prefetches, 0, self._n, x, out)
        else:
            map_ranges(
                lambda start, stop: multiply(*self.csr, self._prefetches, start, stop, x, out), self._n
            )
