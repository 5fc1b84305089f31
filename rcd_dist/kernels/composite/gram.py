"""The Hessian of a loss, on a few of its coordinates. By rows, only nonzero products are formed."""

from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INDICES,
    OFFSETS,
    ONE,
    TABLE,
    VECTOR,
    Csr,
    Indices,
    Offsets,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel

_TWO = unsigned(2)


@inline
def _gather(columns: Csr, working_set: Indices, cursors: Offsets, first: int, most: int, staged: Csr) -> int:
    """Put the members' entries of up to `most` rows in `staged`. Returns how many rows had room."""
    indptr, rows, data = columns
    ends, places, values = staged
    for row in range(most + 1):
        ends[row] = 0
    for place in range(working_set.size):
        k, stop = cursors[place], indptr[working_set[place] + ONE]
        while k < stop and rows[k] < first + most:
            ends[unsigned(rows[k] - first + 1)] += ONE
            k += ONE
    count, total = 0, unsigned(0)
    while count < most and total + ends[count + 1] <= unsigned(places.size):
        count += 1
        ends[count], total = total, total + ends[count]  # A row's start, which filling moves to its end.
    for place in range(working_set.size):
        k, stop = cursors[place], indptr[working_set[place] + ONE]
        while k < stop and rows[k] < first + count:
            own = unsigned(rows[k] - first + 1)
            slot = ends[own]
            places[slot], values[slot], ends[own] = place, data[k], slot + ONE
            k += ONE
        cursors[place] = k
    return count


@inline
def _add_row(staged: Csr, row: int, bend: float, out: Vector) -> None:
    """To the lower triangle."""
    ends, places, values = staged
    start, stop = ends[row], ends[row + 1]
    one = start + (stop - start) % _TWO
    if one > start:
        out[places[start], places[start]] += bend * values[start] * values[start]
    while one < stop:  # Two lines at once halve the loads, and the loops' mispredicted ends.
        upper, lower, other = out[places[one]], out[places[one + ONE]], start
        for_upper, for_lower = bend * values[one], bend * values[one + ONE]
        while other <= one:
            column, value = places[other], values[other]
            upper[column] += for_upper * value
            lower[column] += for_lower * value
            other += ONE
        lower[places[other]] += for_lower * values[other]
        one += _TWO


@kernel(CSR, INDICES, VECTOR, OFFSETS, CSR, TABLE)
def compute_gram(
    columns: Csr, working_set: Indices, curvatures: Vector, cursors: Offsets, staged: Csr, out: Vector
) -> None:
    """Add M'diag(bends)M to the zeros of `out`, where M has these members of the columns.

    `cursors` begins at the members' first entries. `staged` is scratch, with room for a full row at least.
    """
    first, count = 0, staged.indptr.size
    while first < curvatures.size:
        most = min(2 * count, staged.indptr.size - 1, curvatures.size - first)
        count = _gather(columns, working_set, cursors, first, most, staged)
        for row in range(count):
            _add_row(staged, row, curvatures[first + row], out)
        first += count
    for i in range(working_set.size):
        for j in range(i):
            out[j, i] = out[i, j]
