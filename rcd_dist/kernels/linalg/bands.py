"""A symmetric matrix cut into bands of rows, each stored column by column.

A product then reads x in order, and scatters only within one band of the result, which stays in the cache.
Every row still adds its terms from left to right, so the result equals that of `csr.multiply` bit for bit.
A band's columns are grouped in tiles, so that an entry's place within band and tile fits 32 bits.
"""

from typing import NamedTuple

import numba

from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INTEGER,
    NO_INDICES,
    NO_OFFSETS,
    NO_VECTOR,
    OFFSETS,
    ONE,
    VECTOR,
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


class Bands(NamedTuple):
    bits: int  # a band has 2^bits rows
    tiles: int  # in each band
    starts: Offsets  # of each tile's entries, band after band
    places: Indices  # the column in its tile, and below that the row in its band
    values: Vector  # none if all are 1


BANDS = numba.typeof(Bands(0, 0, NO_OFFSETS, NO_INDICES, NO_VECTOR))


@kernel(CSR, BANDS, INTEGER, INTEGER)
def count_band_entries(A: Csr, bands: Bands, start: int, stop: int) -> None:
    """Add those of the columns from `start` to `stop` to their tiles' ends. Column j is row j."""
    bits, tiles, starts = unsigned(bands.bits), unsigned(bands.tiles), bands.starts
    for first in range(start, stop, TILE):
        end = unsigned(first // TILE + 1)
        for k in range(A.indptr[first], A.indptr[min(first + TILE, stop)]):
            starts[(A.indices[k] >> bits) * tiles + end] += ONE


@kernel(CSR, BANDS, OFFSETS, INTEGER, INTEGER)
def fill_band_entries(A: Csr, bands: Bands, cursors: Offsets, start: int, stop: int) -> None:
    """`cursors` has, for each band, where its entries of column `start` go."""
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


@kernel(*BANDS, INTEGER, VECTOR, VECTOR)
def multiply_band(
    bits: int, tiles: int, starts: Offsets, places: Indices, values: Vector, band: int, x: Vector, out: Vector
) -> None:
    """Set this band of out = Ax. The bands come unpacked, as numba is slow to recognise a tuple."""
    y = out[band << bits : (band + 1) << bits]
    for i in range(y.size):
        y[i] = 0.0
    for tile in range(tiles):
        near = x[tile * TILE :]
        k, stop = starts[band * tiles + tile], starts[band * tiles + tile + 1]
        if values.size:
            while k < stop:
                place = places[k]
                y[place & _ROW_MASK] += values[k] * near[place >> _ROW_BITS]
                k += ONE
        else:
            while k < stop:
                place = places[k]
                y[place & _ROW_MASK] += near[place >> _ROW_BITS]
                k += ONE
