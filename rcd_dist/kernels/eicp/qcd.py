"""q-coordinate descent on the EiCP. A step reads only the rows in its set J, and sets

    x_J <- the projection of x_J - g_J / L on {z >= 0, sum(z) = sum(x_J)},
    L = 2 |(A + shift B)_JJ| / alpha + 2 |B_JJ| / beta, in the 1-norm.

This L bounds the curvature of x'(A - nu B)x, so no step lowers the quotient, whatever the signs in A.
"""

import math

from rcd_dist.kernels.linalg.random_rows import (
    POINTERS_AHEAD,
    PREFETCH_FROM_ENTRIES,
    prefetch_rows,
    read_row,
    row_length,
)
from rcd_dist.kernels.random.subsets import is_marked, toggle_marks
from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INDICES,
    OFFSETS,
    ONE,
    REAL,
    TABLE,
    VECTOR,
    Csr,
    Indices,
    Offsets,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel

# The rows of the table, which has a column for each member of J. A stands for A + shift B. COUPLING is 0 if
# the member's row has no entry in another column of J.
ROWS = _AX, _BX, _A_DIAGONAL, _B_DIAGONAL, _COUPLING, _TARGET = range(6)


@inline
def _read_in_block(M: Csr, x: Vector, i: int, marks: Offsets) -> tuple[float, float, float]:
    """Return (Mx)_i, m_ii and the sum of |m_ij| over the other marked j."""
    total = m_ii = others = 0.0
    k, stop = M.indptr[i], M.indptr[i + ONE]
    while k < stop:
        column, value = M.indices[k], M.data[k]
        total += value * x[column]
        m_ii = value if column == i else m_ii
        others += abs(value) if is_marked(marks, column) & (column != i) else 0.0
        k += ONE
    return total, m_ii, others


@inline
def _threshold(v: Vector, mass: float) -> float:
    """Return the tau with sum(max(v - tau, 0)) = mass > 0, for max(v) = 0. This is Michelot's algorithm."""
    tau = -math.inf
    while True:
        total, count = 0.0, 0
        for value in v:
            total, count = total + (value if value > tau else 0.0), count + (value > tau)
        if not count or not (total - mass) / count > tau:
            return tau
        tau = (total - mass) / count


@kernel(CSR, CSR, VECTOR, INDICES, TABLE, OFFSETS, REAL, REAL, VECTOR, REAL)
def subset_steps(
    A: Csr,
    B: Csr,
    x: Vector,
    rows: Indices,
    table: Vector,
    marks: Offsets,
    shift: float,
    per_s: float,
    forms: Vector,
    shrink_limit: float,
) -> tuple[int, float, int]:
    """Take a step on each set of q consecutive `rows`, where q is the width of the scratch `table`.

    `forms`, `shrink_limit` and the results are as in `two_cd.pair_steps`.
    """
    q, has_b, is_large = table.shape[1], B.indptr.size > 0, A.data.size >= PREFETCH_FROM_ENTRIES
    alpha, beta, target = forms[0], forms[1], table[_TARGET]
    alpha_change = beta_change = squares = 0.0
    used = entries = 0
    while used < rows.size and alpha > shrink_limit * forms[2] and beta > shrink_limit * forms[3]:
        members, nu = rows[used : used + q], alpha / beta
        mass = norm_a = norm_b = 0.0
        toggle_marks(marks, members)
        for k in range(q):
            if is_large and used + k + POINTERS_AHEAD < rows.size:
                prefetch_rows(A, x, rows, used + k)
                if has_b:
                    prefetch_rows(B, x, rows, used + k)
            i = unsigned(members[k])
            Ax_i, a_ii, of_a = _read_in_block(A, x, i, marks)
            Bx_i, b_ii, of_b = _read_in_block(B, x, i, marks) if has_b else (x[i], 1.0, 0.0)
            entries += row_length(A, i) + (row_length(B, i) if has_b else 0)
            Ax_i, a_ii = Ax_i + shift * Bx_i, a_ii + shift * b_ii
            table[_AX, k], table[_A_DIAGONAL, k], table[_COUPLING, k] = Ax_i, a_ii, of_a + of_b
            table[_BX, k], table[_B_DIAGONAL, k] = Bx_i, b_ii
            norm_a, norm_b = max(norm_a, abs(a_ii) + of_a + shift * of_b), max(norm_b, b_ii + of_b)
            residual = min(b_ii * x[i], (nu * Bx_i - Ax_i) * per_s)
            squares, mass = squares + residual / b_ii * residual, mass + x[i]
        toggle_marks(marks, members)
        used += q
        if not mass:
            continue

        length, largest = 1.0 / (norm_a + nu * norm_b), -math.inf  # This is 2 / (L alpha).
        for k in range(q):
            target[k] = x[members[k]] + length * (table[_AX, k] - nu * table[_BX, k])
            largest = max(largest, target[k])
        for k in range(q):  # Beside large entries, a small mass would be lost to rounding.
            target[k] -= largest
        tau = _threshold(target, mass)
        for k in range(q):
            i, value = unsigned(members[k]), max(target[k] - tau, 0.0)
            t, Ax_i, Bx_i = value - x[i], table[_AX, k], table[_BX, k]
            if t and table[_COUPLING, k]:  # Earlier moves within J have changed this member's Ax and Bx.
                Bx_i = read_row(B, x, i, i)[0] if has_b else x[i]
                Ax_i = read_row(A, x, i, i)[0] + shift * Bx_i
                entries += row_length(A, i) + (row_length(B, i) if has_b else 0)
            alpha_change += t * (2.0 * Ax_i + t * table[_A_DIAGONAL, k])
            beta_change += t * (2.0 * Bx_i + t * table[_B_DIAGONAL, k])
            x[i] = value
        alpha, beta = forms[0] + alpha_change, forms[1] + beta_change
        forms[2], forms[3] = max(forms[2], alpha), max(forms[3], beta)
    forms[0], forms[1] = alpha, beta
    return used, squares, entries
