"""The exact Euclidean projection on the simplex, in expected linear time and with no sort."""

import math

from rcd_dist.kernels.linalg.vectors import BLOCK
from rcd_dist.kernels.random.hashing import mix
from rcd_dist.kernels.runtime.arrays import REAL, VECTOR, Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.threads import map_chunks


@inline
def _keep_between(values: Vector, count: int, low: float, high: float, out: Vector) -> tuple[int, float]:
    """Copy those of values[:count] that lie in (low, high) to the front of `out`: their count and sum."""
    kept, total = 0, 0.0
    for start in range(0, count, BLOCK):
        partial = 0.0
        for i in range(start, min(start + BLOCK, count)):
            value = values[unsigned(i)]
            inside = (value > low) & (value < high)
            out[unsigned(kept)] = value
            kept += inside
            partial += value if inside else 0.0
        total += partial
    return kept, total


@kernel(VECTOR, REAL, VECTOR)
def _threshold(y: Vector, floor: float, open_values: Vector) -> float:
    """The tau >= floor with sum(max(y - tau, 0)) = 1.

    Michelot's filter, which is quick in practice, alternates with a split at a random pivot, which
    bounds the expected work. Entries are dropped, known to be `inside` the support, or still open.
    """
    count, total = _keep_between(y, y.size, floor, math.inf, open_values)
    inside_count, inside_total, turn = 0, 0.0, 0
    while count:
        tau = (inside_total + total - 1.0) / (inside_count + count)
        before = count
        count, total = _keep_between(open_values, count, tau, math.inf, open_values)
        if count == before or count == 0:
            break
        turn += 1
        pivot = open_values[mix(turn) % unsigned(count)]
        upper_count, excess = 0, 0.0
        for i in range(count):
            upper_count += open_values[i] >= pivot
            excess += max(open_values[i] - pivot, 0.0)
        if inside_total - inside_count * pivot + excess < 1.0:
            inside_count += upper_count
            inside_total += excess + upper_count * pivot
            count, total = _keep_between(open_values, count, -math.inf, pivot, open_values)
        else:
            count, total = _keep_between(open_values, count, pivot, math.inf, open_values)
    return (inside_total + total - 1.0) / (inside_count + count)


@kernel(VECTOR)
def _extent(y: Vector) -> tuple[float, float, float]:
    """The sum, the least and the largest."""
    total, low, high = 0.0, math.inf, -math.inf
    for start in range(0, y.size, BLOCK):
        partial = 0.0
        for i in range(start, min(start + BLOCK, y.size)):
            value = y[unsigned(i)]
            partial += value
            low, high = min(low, value), max(high, value)
        total += partial
    return total, low, high


@kernel(VECTOR, REAL, REAL)
def _lower(y: Vector, by: float, floor: float) -> None:
    for i in range(y.size):
        y[i] = max(y[i] - by, floor)


def project_on_simplex(y: Vector, scratch: Vector) -> bool:
    """Replace y by its projection. Returns False, and leaves y alone, if y is not finite."""
    total, low, high = 0.0, math.inf, -math.inf
    for part, least, largest in map_chunks(_extent, y):
        total, low, high = total + part, min(low, least), max(high, largest)
    if not math.isfinite(total):
        return False
    if abs(high) > 2.0:
        # Beside large entries the 1 of the constraint would round away. A common offset changes nothing.
        map_chunks(_lower, y, high, -math.inf)
        tau = _threshold(y, -1.0, scratch)
    elif low < (tau := (total - 1.0) / y.size):
        tau = _threshold(y, max(tau, high - 1.0), scratch)
    map_chunks(_lower, y, tau, 0.0)
    return True
