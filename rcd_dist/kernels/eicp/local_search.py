"""Iterated local search for the largest Rayleigh quotient on x >= 0, around the steps of 1-CD."""

import math

from rcd_dist.kernels.eicp.one_cd import orthant_steps
from rcd_dist.kernels.eicp.rayleigh_quotient import SHRINK_LIMIT
from rcd_dist.kernels.linalg.random_rows import read_row, row_length
from rcd_dist.kernels.random.hashing import random_index, uniform
from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INDICES,
    INTEGER,
    REAL,
    TABLE,
    VECTOR,
    Csr,
    Indices,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel

# The rows of the table. KEPT is the local maximum that is being perturbed, and SCALE is diag(B)^(-1/2).
ROWS = X, KEPT, BEST, SCALE = range(4)
# The entries of the state: the quotient at KEPT and BEST, and the descents since KEPT last improved.
STATE = KEPT_VALUE, BEST_VALUE, FAILURES = range(3)
# A descent ends once a pass raises the quotient by less than _LOOSE times the matrix's norm, or _STATIONARY
# times it if the quotient is near or above BEST_VALUE. It also ends if the gain is less than
# _LEAST_CATCH_UP times the gap to KEPT_VALUE, as it is then too slow to catch up.
_STATIONARY, _LOOSE, _LEAST_CATCH_UP = 1e-13, 1e-6, 5e-2
# The probability of accepting a worse maximum, and the descents without improvement before a restart.
_WORSE_SHARE, _MOST_FAILURES = 0.05, 3
_FACE_SHARE = 0.5  # the probability that a descent first keeps to the support of x


@inline
def _normalised_form(A: Csr, B: Csr, x: Vector, scale: Vector) -> tuple[float, float, int]:
    """Scale x so that its largest scaled entry is 1. Return x'Ax, x'Bx and the matrix entries read."""
    largest, xAx, xBx, entries = 0.0, 0.0, 0.0, 0
    for i in range(x.size):
        largest = max(largest, x[i] / scale[i])
    for i in range(x.size):
        x[i] /= largest
    for i in range(unsigned(x.size)):
        if x[i]:
            xAx += x[i] * read_row(A, x, i, i)[0]
            xBx += x[i] * (read_row(B, x, i, i)[0] if B.indptr.size else x[i])
            entries += row_length(A, i) + (row_length(B, i) if B.indptr.size else 0)
    return xAx, xBx, entries


@inline
def _perturb(x: Vector, scale: Vector, is_restart: bool, draws: int, seed: int) -> int:
    """Give a random number of entries a random value, or set them to 0. Return the new count of draws."""
    n = x.size
    # The number is 1 + n / 2^k, so that small and large perturbations are equally frequent.
    moves = 1 + (n >> random_index(math.frexp(n)[1] + 1, draws + 1, seed))
    for i in range(n if is_restart else 0):
        x[i] = 0.0
    for left in range(moves, 0, -1):
        draws += 2
        i = random_index(n, draws, seed)
        x[i] = 0.0 if x[i] and left > 1 else uniform(draws + 1, seed) * scale[i]  # x stays nonzero.
    return draws + 1


@inline
def _list_rows(x: Vector, only_support: bool, rows: Indices) -> int:
    count = 0
    for i in range(x.size):
        rows[count] = i
        count += x[i] > 0.0 or not only_support
    return count


@kernel(CSR, CSR, TABLE, VECTOR, INDICES, VECTOR, REAL, INTEGER, INTEGER)
def eicp_search(
    A: Csr,
    B: Csr,
    table: Vector,
    state: Vector,
    rows: Indices,
    forms: Vector,
    norm: float,
    key: int,
    work: int,
) -> int:
    """Descend and perturb in turn, until about `work` numbers are read. Return the matrix entries read.

    `rows` and `forms` are scratch space, for n and for four numbers. `norm` is the positive size of the
    scaled A. If x'Bx is found not to be positive, the search ends with that x as the best.
    """
    x, kept, scale, n, seed = table[X], table[KEPT], table[SCALE], rows.size, unsigned(key)
    shift, before, is_stale, visited, draws, entries = 0.0, 0.0, True, 0, 0, 0
    count = _list_rows(x, False, rows)
    while entries < work:
        if is_stale:
            xAx, xBx, read = _normalised_form(A, B, x, scale)
            entries, work = entries + read, work - 4 * n
            # An exact step is the same for every shift that makes the quotient positive.
            shift = norm - xAx / xBx
            forms[0], forms[1], forms[2], forms[3] = norm * xBx, xBx, norm * xBx, xBx
        if not visited:
            before, work, draws = forms[0] / forms[1] - shift, work - 32 * n, draws + 1
        value = math.inf
        if forms[1] > 0.0:
            used, _, read = orthant_steps(
                A, B, x, rows[visited:count], shift, 0.0, forms, SHRINK_LIMIT, None, None
            )
            value, entries, visited = forms[0] / forms[1] - shift, entries + read, visited + used
            is_stale = visited < count or not min(forms[0] / forms[2], forms[1] / forms[3]) > SHRINK_LIMIT
            if is_stale:
                continue
            least_gain = (_STATIONARY if value > state[BEST_VALUE] - _LOOSE * norm else _LOOSE) * norm
            visited = 0
            if value - before > max(least_gain, _LEAST_CATCH_UP * (state[KEPT_VALUE] - value)):
                continue
            if count < n:
                count = _list_rows(x, False, rows)
                continue

        state[FAILURES] = 0.0 if value > state[KEPT_VALUE] + _LOOSE * norm else state[FAILURES] + 1.0
        is_best = value > state[BEST_VALUE] + _STATIONARY * norm
        is_kept = is_best or value >= state[KEPT_VALUE] or uniform(draws, seed) < _WORSE_SHARE
        for i in range(n):
            table[BEST, i] = x[i] if is_best else table[BEST, i]
            kept[i] = x[i] = x[i] if is_kept else kept[i]
        state[BEST_VALUE] = value if is_best else state[BEST_VALUE]
        if value == math.inf:
            break
        is_restart = state[FAILURES] > _MOST_FAILURES
        state[KEPT_VALUE] = -math.inf if is_restart else value if is_kept else state[KEPT_VALUE]
        draws, is_stale = _perturb(x, scale, is_restart, draws, seed), True
        # A maximum with a narrow basin is found only by descending on its own face of the orthant first.
        count = _list_rows(x, uniform(draws := draws + 1, seed) < _FACE_SHARE, rows)
    return entries
