"""A cache-friendly layout for products with a large matrix.

The matrix is split into bands of consecutive rows, and each band is stored column by column. A product then
reads x in order, and its scattered writes stay within one band of the result, which fits in the cache. Every
row still adds its terms from left to right, so the result equals that of `csr.multiply` bit for bit.

The columns of a band are grouped into tiles of `TILE` columns, so that an entry's row within its band and its
column within its tile together fit in 32 bits.

The layout is made by reading rows as columns. If the matrix is not symmetric it therefore holds the
transpose, and `add_transposed_band` multiplies by it.
"""

from typing import Any, NamedTuple

import numba

from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INDICES,
    INTEGER,
    NO_INDICES,
    NO_OFFSETS,
    NO_VECTOR,
    OFFSETS,
    ONE,
    SINGLE_VECTOR,
    VECTOR,
    ZERO,
    Csr,
    Indices,
    Offsets,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import kernel

MOST_BAND_BITS = 20
TILE = 2 ** (32 - MOST_BAND_BITS)
_ROW_BITS, _ROW_MASK = unsigned(MOST_BAND_BITS), unsigned(2**MOST_BAND_BITS - 1)
_AT_ONCE = unsigned(8)


class Bands(NamedTuple):
    bits: int  # A band has 2^bits rows.
    tiles: int  # the number of tiles in each band
    starts: Offsets  # the position of each tile's first entry, band after band
    places: Indices  # for each entry, its column in the tile (high bits) and row in the band (low bits)
    values: Vector  # empty if all values are 1


BANDS = numba.typeof(Bands(0, 0, NO_OFFSETS, NO_INDICES, NO_VECTOR))


@kernel(CSR, BANDS, INTEGER, INTEGER)
def count_band_entries(A: Csr, bands: Bands, start: int, stop: int) -> None:
    """Count the entries of columns `start` to `stop` by tile, adding the count of tile t to starts[t + 1].

    `start` must be a multiple of `TILE`. Since A is symmetric, column j is read from row j.
    """
    bits, tiles, starts = unsigned(bands.bits), unsigned(bands.tiles), bands.starts
    for first in range(start, stop, TILE):
        end = unsigned(first // TILE + 1)
        for k in range(A.indptr[first], A.indptr[min(first + TILE, stop)]):
            starts[(A.indices[k] >> bits) * tiles + end] += ONE


@kernel(CSR, BANDS, OFFSETS, INTEGER, INTEGER)
def fill_band_entries(A: Csr, bands: Bands, cursors: Offsets, start: int, stop: int) -> None:
    """Copy the columns `start` to `stop` of A into `bands`.

    cursors[b] is the position at which band b's entries of column `start` go, and is advanced.
    """
    indptr, indices, data = A
    bits, places, values = unsigned(bands.bits), bands.places, bands.values
    mask = (ONE << bits) - ONE
    for j in range(unsigned(start), unsigned(stop)):
        column = j % unsigned(TILE) << _ROW_BITS
        for k in range(indptr[j], indptr[j + ONE]):
            i = indices[k]
            slot = cursors[i >> bits]
            cursors[i >> bits] = slot + ONE
            places[slot] = column | (i & mask)
            if values.size:
                values[slot] = data[k]


@kernel(CSR, INDICES)
def fill_only_band(A: Csr, places: Indices) -> None:
    """Set the places of a matrix that is one band."""
    k, last = ZERO, unsigned(places.size)
    for j in range(unsigned(A.indptr.size - 1)):
        column, stop = j % unsigned(TILE) << _ROW_BITS, A.indptr[j + ONE]
        # Writing past the end of a short row, which the next row corrects, saves a mispredicted branch.
        while k < stop and k + _AT_ONCE <= last:
            for offset in range(_AT_ONCE):
                places[k + offset] = column | A.indices[k + offset]
            k += _AT_ONCE
        while k < stop:
            places[k] = column | A.indices[k]
            k += ONE
        k = stop


def _multiply_band(
    bits: int, tiles: int, starts: Offsets, places: Indices, values: Vector, band: int, x: Any, out: Vector
) -> None:
    """Compute one band of out = Ax.

    The fields of `Bands` are passed one by one, because numba is slow to find the type of a tuple.
    """
    y = out[band << bits : (band + 1) << bits]
    for i in range(y.size):
        y[i] = 0.0
    for tile in range(tiles):
        x_tile = x[tile * TILE :]
        k, stop = starts[band * tiles + tile], starts[band * tiles + tile + 1]
        while k + _AT_ONCE <= stop:
            if values.size:
                for ahead in range(_AT_ONCE):
                    place = places[k + ahead]
                    y[place & _ROW_MASK] += values[k + ahead] * x_tile[place >> _ROW_BITS]
            else:
                for ahead in range(_AT_ONCE):
                    place = places[k + ahead]
                    y[place & _ROW_MASK] += x_tile[place >> _ROW_BITS]
            k += _AT_ONCE
        while k < stop:
            y[places[k] & _ROW_MASK] += (values[k] if values.size else 1.0) * x_tile[places[k] >> _ROW_BITS]
            k += ONE


multiply_band = kernel(*BANDS, INTEGER, VECTOR, VECTOR)(_multiply_band)
multiply_band_single = kernel(*BANDS, INTEGER, SINGLE_VECTOR, VECTOR)(_multiply_band)


@kernel(*BANDS, INTEGER, VECTOR, VECTOR, INTEGER, INTEGER)
def add_transposed_band(
    bits: int,
    tiles: int,
    starts: Offsets,
    places: Indices,
    values: Vector,
    band: int,
    x: Vector,
    out: Vector,
    start: int,
    stop: int,
) -> None:
    """Add the product of one band's transpose with x to out[start:stop], which the first band clears.

    `start` must be a multiple of `TILE`. With the bands in order, the bits are those of `csr.multiply`.
    """
    x_band = x[band << bits :]
    for tile in range(start // TILE, -(-stop // TILE)):
        y = out[tile * TILE : (tile + 1) * TILE]
        for i in range(0 if band else y.size):
            y[i] = 0.0
        first, last = starts[band * tiles + tile], starts[band * tiles + tile + 1]
        if values.size:
            for k in range(first, last):
                y[places[k] >> _ROW_BITS] += values[k] * x_band[places[k] & _ROW_MASK]
        else:
            for k in range(first, last):
                y[places[k] >> _ROW_BITS] += x_band[places[k] & _ROW_MASK]
