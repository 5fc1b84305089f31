"""The products that a Newton step needs: with some columns of a sparse matrix, and with a dense basis."""

from rcd_dist.kernels.linalg.columns import index_shift
from rcd_dist.kernels.linalg.vectors import dot_of_block
from rcd_dist.kernels.runtime.arrays import CSR, INDICES, ONE, REAL, TABLE, VECTOR, Csr, Indices, Vector
from rcd_dist.kernels.runtime.jit import kernel


@kernel(CSR, INDICES, VECTOR, VECTOR)
def column_dots(columns: Csr, working_set: Indices, vector: Vector, out: Vector) -> None:
    """Set out = M[:, working_set].T @ vector."""
    indptr, rows, values = columns
    for position in range(working_set.size):
        total, shift = 0.0, index_shift(columns, working_set[position])
        for k in range(indptr[working_set[position]], indptr[working_set[position] + ONE]):
            total += values[k] * vector[rows[k - shift]]
        out[position] = total


@kernel(CSR, INDICES, VECTOR, REAL, VECTOR)
def centred_squares(columns: Csr, working_set: Indices, weights: Vector, total: float, out: Vector) -> None:
    """Set `out` to each working-set column's weighted sum of squares about its weighted mean.

    The zeros that are not stored count too. `total` is the sum of the weights.
    """
    indptr, rows, values = columns
    for position in range(working_set.size):
        start, stop = indptr[working_set[position]], indptr[working_set[position] + ONE]
        mean, covered, squares, shift = 0.0, 0.0, 0.0, index_shift(columns, working_set[position])
        for k in range(start, stop):
            mean += weights[rows[k - shift]] * values[k] / total
            covered += weights[rows[k - shift]]
        for k in range(start, stop):
            squares += weights[rows[k - shift]] * (values[k] - mean) ** 2
        has_zeros = stop - start < weights.size
        out[position] = squares + (max(total - covered, 0.0) * mean * mean if has_zeros else 0.0)


@kernel(TABLE, VECTOR, VECTOR)
def row_dots(rows: Vector, vector: Vector, out: Vector) -> None:
    """Set out = rows @ vector."""
    for i in range(out.size):
        out[i] = dot_of_block(rows[i], vector, 0, vector.size)


@kernel(TABLE, VECTOR, VECTOR)
def subtract_rows(rows: Vector, factors: Vector, out: Vector) -> None:
    """Subtract factors @ rows from `out`."""
    for i in range(factors.size):
        row, factor = rows[i], factors[i]
        for k in range(out.size if factor else 0):
            out[k] -= factor * row[k]


@kernel(CSR, INDICES, VECTOR, VECTOR)
def common_signs(columns: Csr, working_set: Indices, labels: Vector, out: Vector) -> None:
    """Set `out` to the sign that all nonzeros of labels * column share, or 0, for each working-set column."""
    indptr, rows, values = columns
    for position in range(working_set.size):
        has_positive, has_negative, shift = False, False, index_shift(columns, working_set[position])
        for k in range(indptr[working_set[position]], indptr[working_set[position] + ONE]):
            has_positive |= values[k] * labels[rows[k - shift]] > 0.0
            has_negative |= values[k] * labels[rows[k - shift]] < 0.0
        out[position] = 0.0 if has_positive == has_negative else 1.0 if has_positive else -1.0
