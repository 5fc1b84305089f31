"""1-CD on the EiCP. The quotient does not depend on the scale of x, so one entry can move alone in x >= 0."""

import math

from rcd_dist.kernels.eicp.rayleigh_quotient import best_on_segment, derivatives
from rcd_dist.kernels.linalg.random_rows import (
    POINTERS_AHEAD,
    PREFETCH_FROM_ENTRIES,
    prefetch_at,
    prefetch_rows,
    prefetch_span,
    read_row,
    row_length,
)
from rcd_dist.kernels.rules import Move, Rules, keep_best, rule_step, step_kernel
from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INDICES,
    REAL,
    VECTOR,
    ZERO,
    Csr,
    Indices,
    Vector,
    signed,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline
from rcd_dist.kernels.runtime.relay import GAVE_UP, Progress, Relay, hand_over, wait_for_turn

# The best value of x_i may be infinite, or may be 0 when x_i is nearly all of x. In both cases one step may
# change the size of x only by about this factor, and later steps go on from there.
_MAX_FACTOR = 100.0
_LARGEST_ENTRY = 1e10


Row = tuple[int, float, float, float, float]  # i, ((A + shift B)x)_i, (A + shift B)_ii, (Bx)_i and b_ii


@inline
def _move(x: Vector, row: Row, alpha: float, beta: float) -> Move:
    i, Ax_i, a_ii, Bx_i, b_ii = row
    x_i, v1, v2 = x[i], Bx_i / beta, b_ii / beta
    c0, c1 = Ax_i / alpha - v1, a_ii / alpha - v2
    dominates_x = abs(1.0 - x_i * (2.0 * v1 - x_i * v2)) < _MAX_FACTOR**-2
    low, high = x_i / _MAX_FACTOR - x_i if dominates_x else -x_i, _MAX_FACTOR / math.sqrt(v2)
    t, (slope, curvature) = best_on_segment(c0, c1, v1, v2, low, high), derivatives(c0, c1, v1)
    return Move(signed(i), signed(i), x_i, x_i, slope, slope, curvature, low, high, t, t)


@step_kernel(CSR, CSR, VECTOR, INDICES, REAL, REAL, VECTOR, REAL)
def orthant_steps(
    A: Csr,
    B: Csr,
    x: Vector,
    rows: Indices,
    shift: float,
    per_s: float,
    forms: Vector,
    shrink_limit: float,
    rules: Rules | None,
    relay: Relay | None,
) -> Progress:
    """For each i in `rows`, move x_i to the nonnegative value that maximises the quotient.

    The last four arguments and the results are as in `two_cd.pair_steps`. This kernel also stops early when
    an entry grows very large, so that the caller can rescale x before it overflows.
    """
    has_b, should_prefetch = B.indptr.size > 0, relay is None and A.data.size >= PREFETCH_FROM_ENTRIES
    initial_alpha, initial_beta = forms[0], forms[1]
    alpha, beta, peak_alpha, peak_beta = initial_alpha, initial_beta, forms[2], forms[3]
    alpha_change = beta_change = squares = 0.0
    used = stop = entries = 0
    best = 0, 0.0, (ZERO, 0.0, 0.0, 0.0, 0.0)
    while used < rows.size and alpha > shrink_limit * peak_alpha and beta > shrink_limit * peak_beta:
        if relay is not None and used == stop:
            sums = alpha_change, beta_change, peak_alpha, peak_beta, squares, float(entries)
            used, stop = hand_over(relay, used, sums, rows.size)
            prefetch_span(A, x, rows[used:stop])
            prefetch_span(B, x, rows[used:stop])
            prefetch_at(x, rows[used:stop])
            used, sums = wait_for_turn(relay, used, stop, sums)
            if used == GAVE_UP:
                return used, 0.0, 0
            alpha_change, beta_change, peak_alpha, peak_beta, squares, _ = sums
            alpha, beta, entries = initial_alpha + alpha_change, initial_beta + beta_change, int(sums[5])
        if should_prefetch and used + POINTERS_AHEAD < rows.size:
            prefetch_rows(A, x, rows, used)
            if has_b:
                prefetch_rows(B, x, rows, used)
        i = unsigned(rows[unsigned(used)])
        used += 1
        entries += row_length(A, i)
        Ax_i, a_ii, _ = read_row(A, x, i, i)
        Bx_i, b_ii = x[i], 1.0
        if has_b:
            entries += row_length(B, i)
            Bx_i, b_ii, _ = read_row(B, x, i, i)
        row = i, Ax_i + shift * Bx_i, a_ii + shift * b_ii, Bx_i, b_ii
        if rules is None:
            t = _move(x, row, alpha, beta).exact
        else:
            best = keep_best(rules, best, row, _move(x, row, alpha, beta))
            if best[0]:
                continue
            row = best[2]
            t = rule_step(rules, _move(x, row, alpha, beta))
        i, Ax_i, a_ii, Bx_i, b_ii = row
        residual = min(b_ii * x[i], (alpha / beta * Bx_i - Ax_i) * per_s)
        squares += residual / b_ii * residual
        x[i] += t
        alpha_change += t * (2.0 * Ax_i + t * a_ii)
        beta_change += t * (2.0 * Bx_i + t * b_ii)
        alpha, beta = initial_alpha + alpha_change, initial_beta + beta_change
        peak_alpha, peak_beta = max(peak_alpha, alpha), max(peak_beta, beta)
        if x[i] > _LARGEST_ENTRY:
            peak_beta = math.inf  # This ends the loop, and makes the caller rescale x.
    if used:  # A thread that came too late for a turn must not undo the others' work.
        forms[0], forms[1], forms[2], forms[3] = alpha, beta, peak_alpha, peak_beta
    return used, squares, entries
