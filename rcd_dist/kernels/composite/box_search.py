"""Iterated local search for the least value of a quadratic within finite bounds, and with any a'x = b.

A coordinate with a_i = 0 moves alone, and the others move in pairs. g is the gradient at x. A *level* is a
change of a_i x_i, which a pair adds to one coordinate and takes from the other. `way` is 1 to raise a_i x_i,
and -1 to lower it.
"""

import math

from rcd_dist.kernels.composite.proximal import TERMS, Terms, clipped
from rcd_dist.kernels.linalg.columns import add_column
from rcd_dist.kernels.linalg.random_rows import row_length
from rcd_dist.kernels.linalg.vectors import entry
from rcd_dist.kernels.random.hashing import random_index, uniform
from rcd_dist.kernels.runtime.arrays import CSR, INTEGER, TABLE, VECTOR, Csr, Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel

# The rows of the table. KEPT is the incumbent, the local minimum that is being perturbed. COLUMN is scratch
# space for a column of Q, and is 0 between steps.
ROWS = X, GRADIENT, KEPT, BEST, COLUMN = range(5)
# The entries of the state: the objective at X, KEPT and BEST, the largest |objective| so far, and the number
# of descents since KEPT last improved.
STATE = VALUE, KEPT_VALUE, BEST_VALUE, SIZE, FAILURES = range(5)
# A descent ends once a pass lowers the objective by less than _STATIONARY times SIZE (it has converged), or
# by less than _LEAST_CATCH_UP times its excess over KEPT_VALUE (it is too slow to beat the incumbent).
_STATIONARY, _LEAST_CATCH_UP = 1e-11, 1e-4
# The probability of accepting a worse minimum, and the descents without improvement before a restart.
_WORSE_SHARE, _MOST_FAILURES = 0.05, 100
_SCANS_PER_PERTURBATION = 16  # A perturbation looks at up to this many times n candidates for partners.


@inline
def _move(Q: Csr, diagonal: Vector, table: Vector, state: Vector, i: int, value: float) -> int:
    """Set x_i, update the gradient and the objective, and return the matrix entries read."""
    step = value - table[X, i]
    if not step:
        return 0
    state[VALUE] += step * (table[GRADIENT, i] + 0.5 * step * diagonal[i])
    table[X, i] = value
    add_column(Q, i, step, table[GRADIENT], False)
    return row_length(Q, i)


@inline
def _coefficient(terms: Terms, i: int) -> float:
    return entry(terms.a, i) if terms.a.size else 0.0


@inline
def _end(terms: Terms, i: int, way: float) -> float:
    """Return the bound that x_i meets as a_i x_i moves in the direction `way`."""
    return entry(terms.upper if way * entry(terms.a, i) > 0.0 else terms.lower, i)


@inline
def _room(terms: Terms, x: Vector, i: int, way: float) -> float:
    """Return how far a_i x_i can move in the direction `way`."""
    room: float = abs(entry(terms.a, i) * (_end(terms, i, way) - x[i]))
    return room


@inline
def _shifted(terms: Terms, x: Vector, i: int, way: float, level: float) -> float:
    """Return x_i after a_i x_i has moved by `level` in the direction `way`. A bound is met exactly."""
    is_at_end = level >= _room(terms, x, i, way)
    return _end(terms, i, way) if is_at_end else clipped(terms, x[i] + way * level / entry(terms.a, i), i)


@inline
def _best_step(slope: float, curvature: float, low: float, high: float) -> float:
    """Return the t in [low, high] that minimises slope t + curvature t² / 2."""
    if curvature > 0.0:
        return min(max(-slope / curvature, low), high)
    return low if slope + 0.5 * curvature * (low + high) > 0.0 else high


@inline
def _best_pair(Q: Csr, diagonal: Vector, terms: Terms, table: Vector, first: int) -> tuple[int, int, float]:
    """Return the i with the least g_i / a_i that can rise, its best partner to fall, and the level to move.

    Ties go to the first index in cyclic order from `first`. The level is 0 if no partner gives descent.
    """
    x, g, column, n = table[X], table[GRADIENT], table[COLUMN], diagonal.size
    i, partner, least, best_level, best_change = 0, 0, math.inf, 0.0, 0.0
    for k in range(first, first + n):
        j = k if k < n else k - n
        if g[j] / entry(terms.a, j) < least and _room(terms, x, j, 1.0):
            i, least = j, g[j] / entry(terms.a, j)
    room, a_i = _room(terms, x, i, 1.0), entry(terms.a, i)
    add_column(Q, i, 1.0, column, False)
    for k in range(first, first + n):
        j = k if k < n else k - n
        longest, a_j = min(room, _room(terms, x, j, -1.0)), entry(terms.a, j)
        if longest and j != i:
            slope = least - g[j] / a_j
            curvature = diagonal[i] / (a_i * a_i) + (diagonal[j] / a_j - 2.0 * column[j] / a_i) / a_j
            level = _best_step(slope, curvature, 0.0, longest)
            if level * (slope + 0.5 * curvature * level) < best_change:
                partner, best_level, best_change = j, level, level * (slope + 0.5 * curvature * level)
        column[j] = 0.0
    return i, partner, best_level


@kernel(CSR, VECTOR, TERMS, TABLE, VECTOR, INTEGER, INTEGER)
def box_search(
    Q: Csr, diagonal: Vector, terms: Terms, table: Vector, state: Vector, key: int, work: int
) -> int:
    """Descend and perturb in turn, until about `work` numbers are read. Return the matrix entries read.

    A descent takes exact steps on each single coordinate in turn, and on the best pair. A perturbation moves
    a random number of coordinates as far as they can go. A restart is a perturbation of all.
    """
    x, g, kept, n, seed = table[X], table[GRADIENT], table[KEPT], diagonal.size, unsigned(key)
    draws = entries = 0
    while entries < work:
        before, work, draws = state[VALUE], work - 4 * n, draws + 3
        for i in range(n):
            if not _coefficient(terms, i):
                lower, upper = entry(terms.lower, i), entry(terms.upper, i)
                t = _best_step(g[i], diagonal[i], lower - x[i], upper - x[i])
                value = lower if t == lower - x[i] else upper if t == upper - x[i] else x[i] + t
                entries += _move(Q, diagonal, table, state, i, value)
        if terms.a.size:
            i, j, level = _best_pair(Q, diagonal, terms, table, random_index(n, draws, seed))
            entries, work = entries + row_length(Q, i), work - 8 * n
            for k, way in ((i, 1.0), (j, -1.0)):
                if level:
                    entries += _move(Q, diagonal, table, state, k, _shifted(terms, x, k, way, level))
        value, state[SIZE] = state[VALUE], max(state[SIZE], abs(before))
        noise = _STATIONARY * state[SIZE]
        if before - value > max(noise, _LEAST_CATCH_UP * (value - state[KEPT_VALUE])):
            continue

        state[FAILURES] = 0.0 if value < state[KEPT_VALUE] - noise else state[FAILURES] + 1.0
        is_best = value < state[BEST_VALUE] - noise
        is_kept = is_best or value <= state[KEPT_VALUE] + noise or uniform(draws - 1, seed) < _WORSE_SHARE
        for i in range(n):
            table[BEST, i] = x[i] if is_best else table[BEST, i]
            kept[i] = x[i] if is_kept else kept[i]
            entries += _move(Q, diagonal, table, state, i, kept[i])
        state[KEPT_VALUE], state[BEST_VALUE] = state[VALUE], value if is_best else state[BEST_VALUE]

        # The number of moves is 1 + n / 2^k, so that small and large perturbations are equally frequent.
        moves, scanned = 1 + (n >> (1 + random_index(math.frexp(n)[1], draws - 2, seed))), 0
        if state[FAILURES] > _MOST_FAILURES:
            moves, state[KEPT_VALUE] = 2 * n, math.inf
        while moves and scanned < _SCANS_PER_PERTURBATION * n:
            draws, moves = draws + 3, moves - 1
            i, j = random_index(n, draws, seed), random_index(n, draws - 1, seed)
            lower, upper = entry(terms.lower, i), entry(terms.upper, i)
            # The further x_i is from a bound, the likelier it is to go there.
            end = lower if uniform(draws - 2, seed) * (upper - lower) < x[i] - lower else upper
            if not _coefficient(terms, i):
                entries += _move(Q, diagonal, table, state, i, end)
                continue
            way, last = math.copysign(1.0, entry(terms.a, i) * (end - x[i])), scanned + n
            while scanned < last and (j == i or not _room(terms, x, j, -way)):
                j, scanned = j + 1 if j + 1 < n else 0, scanned + 1
            level = min(_room(terms, x, i, way), _room(terms, x, j, -way)) if j != i else 0.0
            for k, own_way in ((i, way), (j, -way)):
                if level:
                    entries += _move(Q, diagonal, table, state, k, _shifted(terms, x, k, own_way, level))
        work -= 4 * scanned
    return entries
