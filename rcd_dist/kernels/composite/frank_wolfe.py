"""The vertices and steps of the Frank-Wolfe method, within finite bounds and with any constraint a'x = b."""

import math

from rcd_dist.kernels.composite.proximal import TERMS, Terms
from rcd_dist.kernels.linalg.vectors import entry
from rcd_dist.kernels.random.hashing import mix
from rcd_dist.kernels.runtime.arrays import (
    BOOLEAN,
    INDICES,
    OFFSETS,
    ONE,
    REAL,
    VECTOR,
    Indices,
    Offsets,
    Vector,
    signed,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel

_ROUNDING = 1e-14  # A smaller relative difference is taken for rounding error.


@inline
def _capacity(terms: Terms, i: int) -> float:
    """Return the width of the range of a_i x_i."""
    return abs(entry(terms.a, i)) * (entry(terms.upper, i) - entry(terms.lower, i))


@inline
def _fill(terms: Terms, g: Vector, sign: float, items: Indices, count: int, need: float, out: Vector) -> None:
    """Raise a'out by `need`, with the items of least sign * g_i / a_i first: a continuous knapsack problem.

    Splitting the first `count` items at random pivots takes expected linear time.
    """
    noise = _ROUNDING * need
    while count and need > noise:
        chosen, below, kept = items[signed(mix(count) % unsigned(count))], 0.0, 0
        pivot = sign * g[chosen] / entry(terms.a, chosen)
        for i in items[:count]:
            below += _capacity(terms, i) * (sign * g[i] / entry(terms.a, i) < pivot)
        is_enough = below >= need
        need -= 0.0 if is_enough else below
        for k in range(count):
            i = items[k]
            a, ratio = entry(terms.a, i), sign * g[i] / entry(terms.a, i)
            if (ratio < pivot) if is_enough else (ratio > pivot):
                items[kept], kept = i, kept + 1
            elif not is_enough and (ratio < pivot or need > noise):
                is_whole = ratio < pivot or need >= _capacity(terms, i) - noise
                out[i] = entry(terms.upper if a > 0.0 else terms.lower, i) if is_whole else out[i] + need / a
                need -= 0.0 if ratio < pivot else _capacity(terms, i)
        count = kept


@kernel(TERMS, REAL, VECTOR, VECTOR, BOOLEAN, OFFSETS, INDICES, VECTOR)
def best_vertex(
    terms: Terms,
    room: float,
    g: Vector,
    x: Vector,
    is_away: bool,
    indptr: Offsets,
    items: Indices,
    out: Vector,
) -> tuple[float, int]:
    """Set `out` to the vertex v with the least g'v or, with `is_away`, the largest on the face that x is in.

    `room` is b minus the minimum of a'x within the bounds, and `items` is scratch space like x. Return
    |g'(v - x)|, and the number of entries that Mv reads, where M has the column pointers `indptr`.
    """
    sign, need, count, enough = -1.0 if is_away else 1.0, room, 0, math.inf
    for i in range(x.size if terms.a.size else 0):
        lower, upper, a = entry(terms.lower, i), entry(terms.upper, i), entry(terms.a, i)
        out[i] = start = lower if (a if a else sign * g[i]) >= 0.0 else upper
        if is_away and not lower < x[i] < upper:
            out[i], need = x[i], need - a * (x[i] - start)
        elif a and sign * g[i] / a < enough:
            # An item that alone could fill the room rules out all worse ones. On the simplex, each can.
            items[count], count = i, count + 1
            enough = sign * g[i] / a if _capacity(terms, i) >= room else enough
    _fill(terms, g, sign, items, count, need if need > _ROUNDING * room else 0.0, out)
    # With no sum in it, this loop is vectorised, and so has no branch to mispredict.
    for i in range(unsigned(0 if terms.a.size else x.size)):
        lower, upper, old = entry(terms.lower, i), entry(terms.upper, i), x[i]
        corner = lower if sign * g[i] >= 0.0 else upper
        out[i] = old if is_away & ((old == lower) | (old == upper)) else corner
    slope, entries = 0.0, 0
    for i in range(unsigned(x.size)):
        slope += g[i] * (out[i] - x[i])
        entries += signed(indptr[i + ONE] - indptr[i]) * (out[i] != 0.0) if indptr.size else 0
    return -sign * slope, entries


@kernel(TERMS, VECTOR, VECTOR, VECTOR)
def longest_step(terms: Terms, x: Vector, head: Vector, tail: Vector) -> float:
    """Return the largest t with x + t (head - tail) within the bounds."""
    longest = math.inf
    for i in range(unsigned(x.size)):
        # Asking for the sign of d first would be a branch that the processor cannot predict.
        d, above, below = head[i] - tail[i], entry(terms.upper, i) - x[i], entry(terms.lower, i) - x[i]
        if (d * longest > above) | (d * longest < below):
            longest = (above if d > 0.0 else below) / d
    return longest


@kernel(VECTOR, VECTOR, VECTOR)
def squared_distance(head: Vector, tail: Vector, L: Vector) -> float:
    """Return the sum of L_i d_i², for d = head - tail."""
    squares = 0.0
    for i in range(unsigned(L.size)):
        d = head[i] - tail[i]
        squares += L[i] * d * d
    return squares


@kernel(TERMS, VECTOR, VECTOR)
def snap_to_bounds(terms: Terms, before: Vector, x: Vector) -> None:
    """Put each entry that has moved from `before` to a bound, up to rounding, exactly there."""
    for i in range(unsigned(x.size)):
        lower, upper, old, new = entry(terms.lower, i), entry(terms.upper, i), before[i], x[i]
        is_at_upper = (new > old) & (upper - new <= _ROUNDING * (abs(old) + abs(upper)))
        is_at_lower = (new < old) & (new - lower <= _ROUNDING * (abs(old) + abs(lower)))
        if is_at_upper | is_at_lower:
            x[i] = upper if is_at_upper else lower
