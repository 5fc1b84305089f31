"""Building a CSR array from a list of entries, which may give only one triangle of a symmetric matrix.

The mirror image of entry (i, j) is entry (j, i). Throughout, `sign` or `mirror_sign` is 1 for a symmetric
matrix, -1 for a skew-symmetric one, and 0 if entries imply nothing about their mirror images.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.kernels.linalg.assembly import count_entries, place_entries, sort_short_rows
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Csr, Vector
from rcd_dist.matrices.formats.threads import THREADS
from rcd_dist.problems.inputs.sparse import to_scipy

SYMMETRIES = {0: "general", 1: "symmetric", -1: "skew-symmetric"}  # by the sign of the mirror images
FEW_ENTRIES = 2**13  # NumPy sorts so few far sooner than the kernels are compiled.


def assembled(
    rows: Any, columns: Any, values: Vector | None, shape: tuple[int, int], mirror_sign: int = 0
) -> scipy.sparse.csr_array:
    """Return the CSR array with these entries, in which repeats are summed and zeros dropped.

    The indices must be int32 and in range. With no `values`, every entry is 1. With a `mirror_sign`, the
    mirror image of each entry off the diagonal is added too.
    """
    sort = _sort_with_numpy if rows.size < FEW_ENTRIES else _counting_sort
    matrix = to_scipy(sort(rows, columns, values, shape[0], mirror_sign), shape)
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix


def _sort_with_numpy(rows: Any, columns: Any, values: Vector | None, height: int, mirror_sign: int) -> Csr:
    data = np.ones(rows.size) if values is None else values
    is_kept = np.column_stack([np.ones(rows.size, bool), (rows != columns) & bool(mirror_sign)])
    pairs = (rows, columns), (columns, rows), (data, mirror_sign * data)
    rows, columns, data = (np.column_stack(pair)[is_kept] for pair in pairs)
    order = np.lexsort((columns, rows))
    indptr = np.searchsorted(rows[order], np.arange(height + 1)).view(np.uint64)
    return Csr(indptr, columns[order].view(np.uint32), data[order])


def _counting_sort(rows: Any, columns: Any, values: Vector | None, height: int, mirror_sign: int) -> Csr:
    # Each thread takes a part of the entries, and needs its own counter for every row. So few threads are
    # used where there are few entries to a row.
    cuts = np.linspace(0, rows.size, 1 + min(THREADS, 1 + rows.size // (4 * height + 1)), dtype=int)
    parts = [slice(*ends) for ends in pairwise(cuts)]
    places = [(rows[part].view(np.uint32), columns[part].view(np.uint32)) for part in parts]
    cursors, indptr = np.zeros((len(parts), height), np.uint64), np.zeros(height + 1, np.uint64)

    def count(k: int) -> None:
        count_entries(*places[k], float(mirror_sign), cursors[k])

    def place(k: int) -> None:
        own = NO_VECTOR if values is None else values[parts[k]]
        place_entries(*places[k], own, float(mirror_sign), cursors[k], csr.indices, csr.data)

    def sort(k: int) -> None:
        first, last = (height * end // len(parts) for end in (k, k + 1))
        sort_short_rows(indptr[first : last + 1], csr.indices, csr.data)

    with ThreadPoolExecutor(len(parts)) as threads:
        list(threads.map(count, range(len(parts))))
        np.cumsum(cursors.sum(axis=0), out=indptr[1:])
        # Turn each thread's counts into the positions at which it starts to write in each row.
        start = indptr[:-1]
        for counts in cursors:
            counts[:], start = start, start + counts
        csr = Csr(indptr, np.empty(indptr[-1], np.uint32), np.empty(indptr[-1]))
        for work in (place, sort):
            list(threads.map(work, range(len(parts))))
    return csr


def _triangles(listed: scipy.sparse.csr_array, sign: int) -> tuple[Any, Any, Any]:
    """Return the strict lower triangle, `sign` times the transposed upper one, and their overlap."""
    lower = scipy.sparse.tril(listed, -1, format="csr")
    upper = sign * scipy.sparse.triu(listed, 1, format="csr").T
    return lower, upper, (lower != 0).multiply(upper != 0)


def first_entry(matrix: Any) -> tuple[int, int] | None:
    """Return the row and column of the first nonzero entry, or None if there is none."""
    rows, columns = matrix.nonzero()
    return (int(rows[0]), int(columns[0])) if rows.size else None


def first_mismatch(listed: scipy.sparse.csr_array, sign: int = 1) -> tuple[int, int] | None:
    """Return the position of an entry whose mirror image is also listed but disagrees with it, if any."""
    lower, upper, in_both = _triangles(listed, sign)
    return first_entry(in_both.multiply(lower != upper))


def mirrored(listed: scipy.sparse.csr_array, sign: int = 1) -> scipy.sparse.csr_array:
    """Return the full matrix, given entries from either triangle. One that is listed in both counts once."""
    lower, upper, in_both = _triangles(listed, sign)
    triangle = lower + (upper - upper.multiply(in_both))
    whole = scipy.sparse.csr_array(triangle + sign * triangle.T + scipy.sparse.diags_array(listed.diagonal()))
    whole.sum_duplicates()
    return whole


def whole_matrix(
    rows: Any, columns: Any, values: Vector | None, shape: tuple[int, int], sign: int
) -> scipy.sparse.csr_array:
    """Return the full matrix of a file that declares its symmetry, and may list one triangle or both."""
    if sign and ((rows >= columns).all() or (rows <= columns).all()):
        return assembled(rows, columns, values, shape, sign)
    listed = assembled(rows, columns, values, shape)
    if sign and (mismatch := first_mismatch(listed, sign)):
        i, j = mismatch
        raise InputError(
            f"its header promises symmetry, but entry ({i + 1}, {j + 1}) is {float(listed[i, j])!r} and "
            f"entry ({j + 1}, {i + 1}) is {float(listed[j, i])!r}. Declare it 'general' in the header "
            '(RUA in Harwell-Boeing), and set symmetrize = "mean", "max" or "none".'
        )
    return mirrored(listed, sign) if sign else listed
