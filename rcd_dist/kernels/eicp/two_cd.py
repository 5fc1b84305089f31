"""2-CD on the EiCP. A step adds t to x_i and subtracts t from x_j, and reads only rows i and j.

The coefficients c0, c1, v1 and v2 are defined in `rayleigh_quotient`, here for the direction e_i - e_j.
"""

import numba
import numpy as np

from rcd_dist.kernels.eicp.rayleigh_quotient import best_on_segment, derivatives, gain
from rcd_dist.kernels.linalg.random_rows import (
    POINTERS_AHEAD,
    PREFETCH_FROM_ENTRIES,
    prefetch_at,
    prefetch_rows,
    prefetch_span,
    read_row,
    row_length,
)
from rcd_dist.kernels.linalg.slots import prefetch_slots, prefetch_span_of_slots, read_slot, slot_length
from rcd_dist.kernels.rules import Move, Rules, keep_best, rule_step, step_kernel
from rcd_dist.kernels.runtime.arrays import (
    BOOLEAN,
    CSR,
    INDICES,
    REAL,
    TABLE,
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
from rcd_dist.kernels.step_rules import EXACT, PAPER, block_norm

_MAX_HALVINGS = 60

Pair = tuple[float, float, float, float, float]  # (Mx)_i, (Mx)_j, m_ii, m_ij and m_jj, for M = A or B
# The constants of a step: the step rule, the shift, n / min (A + shift B)_ii, n / min B_ii, and 1 / s. The
# two ratios are factors of the Lipschitz constant in the paper's Lemma 9.
StepTerms = tuple[int, float, float, float, float]
STEP_TERMS = numba.typeof((0, 0.0, 0.0, 0.0, 0.0))


@inline
def _model_step(c0: float, c1: float, v1: float, v2: float, L: float, low: float, high: float) -> float:
    """Return t = clip(c0 / L, low, high), the paper's step (19), halved until it increases the quotient.

    The halving is needed because L, even that of Lemma 9, does not always bound the curvature.
    """
    t = min(max(c0 / L, low), high)
    for _ in range(_MAX_HALVINGS):
        if t == 0.0 or gain(c0, c1, v1, v2, t) > 0.0:
            return t
        t *= 0.5
    return 0.0


@inline
def _shifted(of_a: Pair, of_b: Pair, shift: float) -> Pair:
    """Return the `Pair` of A + shift B."""
    (Ax_i, Ax_j, a_ii, a_ij, a_jj), (Bx_i, Bx_j, b_ii, b_ij, b_jj) = of_a, of_b
    return (
        Ax_i + shift * Bx_i,
        Ax_j + shift * Bx_j,
        a_ii + shift * b_ii,
        a_ij + shift * b_ij,
        a_jj + shift * b_jj,
    )


@inline
def _along(pair: Pair) -> tuple[float, float]:
    """Return d'Mx and d'Md, for d = e_i - e_j."""
    Mx_i, Mx_j, m_ii, m_ij, m_jj = pair
    return Mx_i - Mx_j, m_ii + m_jj - 2.0 * m_ij


@inline
def _coefficients(of_a: Pair, of_b: Pair, alpha: float, beta: float) -> tuple[float, float, float, float]:
    """Return c0, c1, v1 and v2. `of_a` is shifted."""
    (a1, a2), (b1, b2), per_alpha, per_beta = _along(of_a), _along(of_b), 1.0 / alpha, 1.0 / beta
    v1, v2 = b1 * per_beta, b2 * per_beta
    return a1 * per_alpha - v1, a2 * per_alpha - v2, v1, v2


@inline
def _step(
    rule: int,
    x_i: float,
    x_j: float,
    of_a: Pair,
    of_b: Pair,
    general: bool,
    alpha: float,
    beta: float,
    terms: StepTerms,
) -> float:
    """Return the step t of a built-in rule. `of_a` is shifted."""
    c0, c1, v1, v2 = _coefficients(of_a, of_b, alpha, beta)
    if rule == EXACT:
        return best_on_segment(c0, c1, v1, v2, -x_i, x_j)
    for_a, for_b = (terms[2], terms[3]) if rule == PAPER else (1.0 / alpha, 1.0 / beta)
    norm_b = block_norm(of_b[2], of_b[3], of_b[4], for_b) if general else for_b
    L = 2.0 * (block_norm(of_a[2], of_a[3], of_a[4], for_a) + norm_b)
    return _model_step(c0, c1, v1, v2, L, -x_i, x_j)


@inline
def _squares(x_i: float, x_j: float, of_a: Pair, of_b: Pair, general: bool, nu: float, per_s: float) -> float:
    """Return the sum of the two rows' squared residuals. `of_a` and `nu` are shifted."""
    Bx_i, Bx_j, b_ii, _, b_jj = of_b
    r_i = min(b_ii * x_i, (nu * Bx_i - of_a[0]) * per_s)
    r_j = min(b_jj * x_j, (nu * Bx_j - of_a[1]) * per_s)
    return r_i / b_ii * r_i + r_j / b_jj * r_j if general else r_i * r_i + r_j * r_j


@inline
def _change_of_form(pair: Pair, t: float) -> float:
    linear, square = _along(pair)
    return t * (2.0 * linear + t * square)


@inline
def pair_step(
    x_i: float, x_j: float, of_a: Pair, of_b: Pair, general: bool, alpha: float, beta: float, terms: StepTerms
) -> tuple[float, float, float]:
    """Compute the step on one pair, from the `Pair`s of A and B. `general` is False if B is the identity.

    Return t, and the changes that it makes to alpha and to beta.
    """
    of_a = _shifted(of_a, of_b, terms[1])
    t = _step(terms[0], x_i, x_j, of_a, of_b, general, alpha, beta, terms)
    return t, _change_of_form(of_a, t), _change_of_form(of_b, t)


@inline
def _move(
    i: int,
    j: int,
    x: Vector,
    of_a: Pair,
    of_b: Pair,
    general: bool,
    alpha: float,
    beta: float,
    terms: StepTerms,
) -> Move:
    """Describe the step to a user's rule. The compiler drops what the rule does not read."""
    x_i, x_j = x[i], x[j]
    c0, c1, v1, _ = _coefficients(of_a, of_b, alpha, beta)
    slope, curvature = derivatives(c0, c1, v1)
    exact = _step(EXACT, x_i, x_j, of_a, of_b, general, alpha, beta, terms)
    model = _step(PAPER, x_i, x_j, of_a, of_b, general, alpha, beta, terms)
    return Move(signed(i), signed(j), x_i, x_j, slope, slope, curvature, -x_i, x_j, exact, model)


@inline
def _read_pair(
    M: Csr, x: Vector, rows: Indices, position: int, look_ahead: bool, previous: Pair, reuse_j: bool
) -> Pair:
    """Return the `Pair` of M for i = rows[position] and j = rows[position + 1].

    With `reuse_j`, the values for row j are taken from `previous`. Each row's prefetches are issued just
    before it is read, because those of two rows at once would fill the processor's queue and stall it.
    """
    i, j = unsigned(rows[unsigned(position)]), unsigned(rows[unsigned(position + 1)])
    if look_ahead:
        prefetch_rows(M, x, rows, position)
    Mx_i, m_ii, m_ij = read_row(M, x, i, j)
    if reuse_j:
        return Mx_i, previous[1], m_ii, m_ij, previous[4]
    if look_ahead:
        prefetch_rows(M, x, rows, position + 1)
    Mx_j, m_jj, _ = read_row(M, x, j, i)
    return Mx_i, Mx_j, m_ii, m_ij, m_jj


@inline
def _read_slots(
    slots: Vector, words: Indices, x: Vector, rows: Indices, position: int, look_ahead: bool
) -> Pair:
    """Return the same `Pair` as `_read_pair`, from a matrix in the layout of `linalg.slots`."""
    i, j = unsigned(rows[unsigned(position)]), unsigned(rows[unsigned(position + 1)])
    if look_ahead:
        prefetch_slots(slots, words, x, rows, position)
    Mx_i, m_ii, m_ij = read_slot(slots, words, x, i, j)
    if look_ahead:
        prefetch_slots(slots, words, x, rows, position + 1)
    Mx_j, m_jj, _ = read_slot(slots, words, x, j, i)
    return Mx_i, Mx_j, m_ii, m_ij, m_jj


@inline
def _pair_after_step(pair: Pair, t: float) -> Pair:
    """Return `pair` with (Mx)_i and (Mx)_j updated for a step of t."""
    Mx_i, Mx_j, m_ii, m_ij, m_jj = pair
    return Mx_i + t * (m_ii - m_ij), Mx_j + t * (m_ij - m_jj), m_ii, m_ij, m_jj


@step_kernel(CSR, TABLE, CSR, VECTOR, INDICES, BOOLEAN, STEP_TERMS, VECTOR, REAL)
def pair_steps(
    A: Csr,
    slots: Vector,
    B: Csr,
    x: Vector,
    rows: Indices,
    has_pivot: bool,
    terms: StepTerms,
    forms: Vector,
    shrink_limit: float,
    rules: Rules | None,
    relay: Relay | None,
) -> Progress:
    """Take a step on each pair (rows[2k], rows[2k + 1]). An empty B stands for the identity.

    The rows of A are read from `slots`, unless that is empty. `has_pivot` says that all pairs have the same
    second row, which is then read only once.

    `forms` holds the quadratic forms alpha and beta, and the peak of each since it was last recomputed from
    x. All four are updated. The loop stops early once a form falls below `shrink_limit` times its peak,
    because cancellation has then made it inaccurate.

    `rules` are a user's, and `relay` lets several threads take turns. Neither goes with `has_pivot`.

    Return the number of entries of `rows` that were used, the sum of those rows' squared residuals, and
    the number of matrix entries that were read.
    """
    has_b, is_large = B.indptr.size > 0, relay is None and A.data.size >= PREFETCH_FROM_ENTRIES
    initial_alpha, initial_beta = forms[0], forms[1]
    alpha, beta, peak_alpha, peak_beta = initial_alpha, initial_beta, forms[2], forms[3]
    # The changes are summed separately. Added straight to alpha and beta, the tiny steps near convergence
    # would be lost to rounding.
    alpha_change = beta_change = squares = 0.0
    used, stop, entries, words = 0, 0, 0, slots.view(np.uint32)
    of_a = of_b = (0.0, 0.0, 0.0, 0.0, 0.0)
    best = 0, 0.0, (ZERO, ZERO, of_a, of_b)
    while used + 1 < rows.size and alpha > shrink_limit * peak_alpha and beta > shrink_limit * peak_beta:
        if relay is not None and used == stop:
            sums = alpha_change, beta_change, peak_alpha, peak_beta, squares, float(entries)
            used, stop = hand_over(relay, used, sums, rows.size)
            if slots.shape[0]:
                prefetch_span_of_slots(slots, words, x, rows[used:stop])
            else:
                prefetch_span(A, x, rows[used:stop])
            prefetch_span(B, x, rows[used:stop])
            prefetch_at(x, rows[used:stop])
            used, sums = wait_for_turn(relay, used, stop, sums)
            if used == GAVE_UP:
                return used, 0.0, 0
            alpha_change, beta_change, peak_alpha, peak_beta, squares, _ = sums
            alpha, beta, entries = initial_alpha + alpha_change, initial_beta + beta_change, int(sums[5])
        look_ahead = is_large and used + POINTERS_AHEAD + 1 < rows.size
        i, j = unsigned(rows[unsigned(used)]), unsigned(rows[unsigned(used + 1)])
        x_i, x_j, reuse_j = x[i], x[j], has_pivot and used > 0
        if slots.shape[0]:
            of_a = _read_slots(slots, words, x, rows, used, look_ahead)
            entries += slot_length(slots, words, i) + (0 if reuse_j else slot_length(slots, words, j))
        else:
            entries += row_length(A, i) + (0 if reuse_j else row_length(A, j))
            of_a = _read_pair(A, x, rows, used, look_ahead, of_a, reuse_j)
        if has_b:
            entries += row_length(B, i) + (0 if reuse_j else row_length(B, j))
            of_b = _read_pair(B, x, rows, used, look_ahead, of_b, reuse_j)
        else:
            of_b = (x_i, x_j, 1.0, 0.0, 1.0)
        used += 2
        shifted = _shifted(of_a, of_b, terms[1])
        if rules is None:
            t = _step(terms[0], x_i, x_j, shifted, of_b, has_b, alpha, beta, terms)
        else:
            move = _move(i, j, x, shifted, of_b, has_b, alpha, beta, terms)
            best = keep_best(rules, best, (i, j, shifted, of_b), move)
            if best[0]:
                continue
            i, j, shifted, of_b = best[2]
            x_i, x_j = x[i], x[j]
            t = rule_step(rules, _move(i, j, x, shifted, of_b, has_b, alpha, beta, terms))
        squares += _squares(x_i, x_j, shifted, of_b, has_b, alpha * (1.0 / beta), terms[4])
        x[i], x[j] = x_i + t, x_j - t
        alpha_change += _change_of_form(shifted, t)
        beta_change += _change_of_form(of_b, t)
        if has_pivot:
            of_a, of_b = _pair_after_step(of_a, t), _pair_after_step(of_b, t)
        alpha, beta = initial_alpha + alpha_change, initial_beta + beta_change
        peak_alpha, peak_beta = max(peak_alpha, alpha), max(peak_beta, beta)
    if used:  # A thread that came too late for a turn must not undo the others' work.
        forms[0], forms[1], forms[2], forms[3] = alpha, beta, peak_alpha, peak_beta
    return used, squares, entries
