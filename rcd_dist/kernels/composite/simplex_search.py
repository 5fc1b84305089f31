"""Tabu search for the least value of a quadratic on the simplex.

The point is x = z / S, for a vector z >= 0 with the sum S, so that one entry of z can change alone. With
H = Q + c1' + 1c', the objective is P / 2S², where P = z'Hz.

Two coordinates i and j *conflict* if Q_ii + Q_jj - 2 Q_ij <= 0. The objective is then concave between them,
so some best point uses at most one of them.
"""

import math

from rcd_dist.kernels.linalg.columns import add_column
from rcd_dist.kernels.linalg.random_rows import row_length
from rcd_dist.kernels.linalg.vectors import entry
from rcd_dist.kernels.random.hashing import random_index, uniform
from rcd_dist.kernels.runtime.arrays import (
    BOOLEAN,
    CSR,
    INDICES,
    INTEGER,
    REAL,
    TABLE,
    VECTOR,
    Csr,
    Indices,
    Vector,
    signed,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.simd import WIDTH, broadcast, from_scalars, load_lanes, store_lanes, where_less

# The rows of the table, which is padded to whole SIMD vectors. IMAGE is Qz + cS. BIAS breaks ties among the
# coordinates that may enter the support, and is infinite for the others. PENALTY counts how often each was in
# the support lately.
ROWS = Z, BEST, PENALTY, IMAGE, BIAS, SCRATCH = range(6)
TENURE = 7  # A coordinate that leaves the support is tabu until this many others have left.
# Relative tolerances: the slope at a local minimum, the size of the tie-breaking bias, and rounding error.
_STATIONARY, _TIE, _ROUNDING = 1e-7, 1e-9, 1e-12
_RANDOM_SHARE = 0.01  # Without restarts, the probability that a perturbation adds a random coordinate.
_PENALISED_SHARE = 0.75  # Once more than this share of coordinates have a penalty, all fall by 1.
_WIDEST_DRIFT = 100.0  # z is scaled again once its sum falls below 1 / this, or its mean rises above this.

Sums = tuple[float, float, float]  # S, c'z and P


@inline
def _add(Q: Csr, diagonal: Vector, c: Vector, image: Vector, sums: Sums, i: int, step: float) -> Sums:
    """Update the image and the sums for adding `step` to z_i."""
    (S, cz, P), c_i = sums, entry(c, i)
    P += step * (2.0 * (image[i] + cz) + step * (diagonal[i] + 2.0 * c_i))
    add_column(Q, i, step, image, False)
    for j in range(c.size if c.size > 1 else 0):
        image[j] += step * c[j]
    return S + step, cz + step * c_i, P


@inline
def _first_to_enter(table: Vector) -> int:
    """Return the coordinate with the least slope among those that may enter, or -1 if none may."""
    least, where, places = broadcast(math.inf), broadcast(-1.0), from_scalars(0.0, 1.0, 2.0, 3.0)
    image, bias, lanes = table[IMAGE], table[BIAS], table[SCRATCH]
    for k in range(0, image.size, WIDTH):
        slopes = load_lanes(image, k) + load_lanes(bias, k)
        least, where = where_less(slopes, least, slopes, least), where_less(slopes, least, places, where)
        places = places + broadcast(float(WIDTH))
    store_lanes(lanes, 0, least)
    lane = 0
    for other in range(1, WIDTH):
        lane = other if lanes[other] < lanes[lane] else lane
    store_lanes(lanes, 0, where)
    return int(lanes[lane])


@inline
def _penalise_and_clear(z: Vector, penalty: Vector, n: int, should_penalise: bool) -> None:
    count = 0
    for i in range(n):
        penalty[i] += should_penalise and z[i] > 0.0
        count += penalty[i] > 0.0
        z[i] = 0.0
    for i in range(n if count > _PENALISED_SHARE * n else 0):
        penalty[i] = max(penalty[i] - 1.0, 0.0)


@kernel(CSR, VECTOR, VECTOR, TABLE, INDICES, INDICES, REAL, REAL, BOOLEAN, INTEGER, INTEGER)
def simplex_search(
    Q: Csr,
    diagonal: Vector,
    c: Vector,
    table: Vector,
    support: Indices,
    tabu: Indices,
    scale: float,
    best: float,
    restarts: bool,
    key: int,
    work: int,
) -> tuple[float, int]:
    """Descend and perturb in turn, until about `work` numbers are read. Return `best`, and the entries read.

    A descent takes exact steps on the coordinate with the steepest slope. A perturbation puts the coordinate
    that is nearest to entering into the support, and removes those that conflict with it. With `restarts`,
    the search soon starts again from a random vertex, and ties go to the least penalty.

    A local minimum below `best` is copied to the row BEST. `scale` is the size of the entries of Q and c, and
    c is a vector or [0]. `support` and `tabu` are scratch space, of the lengths n and TENURE.
    """
    z, penalty, image, bias, scratch = table[Z], table[PENALTY], table[IMAGE], table[BIAS], table[SCRATCH]
    n, seed, sums, is_stale = diagonal.size, unsigned(key), (0.0, 0.0, 0.0), True
    tie, per_penalty = _TIE * scale, 1.0 if restarts else 0.0
    size = departures = perturbations = draws = entries = 0
    while entries < work:
        work -= n
        if is_stale:
            size, largest, sums, departures, is_stale = 0, 0.0, (0.0, 0.0, 0.0), 0, False
            for j in range(n):
                draws += 1
                bias[j] = math.inf if z[j] else tie * (per_penalty * penalty[j] + uniform(draws, seed))
                support[size], image[j], largest = j, 0.0, max(largest, z[j])
                size += z[j] > 0.0
            for j in support[:size]:
                z[j] /= largest
                sums, entries = _add(Q, diagonal, c, image, sums, j, z[j]), entries + row_length(Q, j)

        # The slope along coordinate j has the sign of image[j] - level.
        (S, cz, P), entering = sums, _first_to_enter(table)
        i, level = entering, P / S - cz
        steepest = level - image[i] if i >= 0 else -math.inf
        for j in support[: size if size > 1 else 0]:
            if abs(level - image[j]) > steepest:
                i, steepest = signed(j), abs(level - image[j])
        h_ii = diagonal[i] + 2.0 * entry(c, i) if i >= 0 else 0.0
        is_minimum = not steepest > (_STATIONARY * (abs(h_ii) + abs(P) / (S * S)) + _ROUNDING * scale) * S
        if is_minimum:
            if 0.5 * P / (S * S) + _ROUNDING * scale < best:
                best = 0.5 * P / (S * S)
                for j in range(n):
                    table[BEST, j] = z[j] / S
            draws, perturbations = draws + 2, perturbations + 1
            i, step = random_index(n, draws, seed), S / size
            if entering < 0 or (restarts and perturbations > size):
                _penalise_and_clear(z, penalty, n, restarts)
                z[i], is_stale, perturbations = 1.0, True, 0
                continue
            if restarts or z[i] or uniform(draws - 1, seed) > _RANDOM_SHARE:
                i = entering
            for k in range(size):
                scratch[k] = image[support[k]]
        else:
            bend, descent = h_ii * S - image[i] - cz, (level - image[i]) * S
            step = descent / bend if bend > 0.0 else math.copysign(math.inf, descent)
            step = min(max(step, -z[i]), _WIDEST_DRIFT * S)

        sums, entries = _add(Q, diagonal, c, image, sums, i, step), entries + row_length(Q, i)
        for k in range(size if is_minimum else 0):  # The change of the image gives Q_ij.
            j = support[k]
            q_ij = (image[j] - scratch[k]) / step - entry(c, j)
            scratch[k] = diagonal[i] + diagonal[j] - 2.0 * q_ij
        if not z[i]:
            support[size], bias[i], size = i, math.inf, size + 1
        z[i] += step
        kept = 0
        for k in range(size):
            j = support[k]
            if is_minimum and j != i and scratch[k] <= tie:
                sums, entries = _add(Q, diagonal, c, image, sums, j, -z[j]), entries + row_length(Q, j)
                z[j] = 0.0
            if z[j] > 0.0:
                support[kept], kept = j, kept + 1
                continue
            freed, tabu[departures % TENURE] = tabu[departures % TENURE], j
            if departures >= TENURE and not z[freed]:
                draws += 1
                bias[freed] = tie * (per_penalty * penalty[freed] + uniform(draws, seed))
            departures += 1
        if kept < size - 1:  # The support has shrunk, so any restart comes at the next minimum.
            perturbations += n
        size = kept
        is_stale = not 1.0 / _WIDEST_DRIFT < sums[0] < size * _WIDEST_DRIFT
    return best, entries
