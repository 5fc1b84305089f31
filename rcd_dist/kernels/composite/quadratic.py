"""Minimising a quadratic plus the built-in penalty, by coordinate sweeps and projected conjugate gradients.

The variable z has an entry for each of the `members`, which are columns of a matrix W. With `weights`, the
Hessian is W' diag(weights) W + diag(L2), and the gradient is LINEAR + L2 z + W' `image`. With empty
`weights`, W is the Hessian itself, the members are all its columns, and `image` is the gradient.

With a positive `gamma`, `sweep` takes the penalty to be MCP or SCAD, and L1 to be its alpha.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from rcd_dist.kernels.linalg.columns import add_column, add_weighted_column, is_full, quick_dot
from rcd_dist.kernels.linalg.random_rows import row_length
from rcd_dist.kernels.runtime.arrays import (
    IDENTITY,
    INTEGER,
    NO_INDICES,
    NO_VECTOR,
    ONE,
    REAL,
    VECTOR,
    Csr,
    Indices,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.simd import WIDTH, broadcast, load_lanes, reduce_sum, store_lanes, where_less

# The rows of a model's table. DIAGONAL is positive, and at least that of the Hessian. The last three rows
# belong to conjugate gradients: the direction, the steepest descent, and scratch space.
ROWS = Z, LINEAR, DIAGONAL, L1, L2, LOWER, UPPER, DIRECTION, DESCENT, STEP = range(10)
# A projected step is taken in full if the exact line search along it gives at least this fraction of it.
_NEARLY_WHOLE = 0.6
# A curvature d'Hd below this multiple of d' diag(H) d is rounding error, and would give a huge step.
_FLAT = 1e-14
_MOST_SWEEPS = 100


class QuadraticModel(NamedTuple):
    """`table` has a column for each member, and then fixed variables up to a multiple of the SIMD width."""

    columns: Csr = IDENTITY
    members: Indices = NO_INDICES
    weights: Vector = NO_VECTOR  # one for each row of W, or one for all
    table: Vector = np.empty((0, 0))
    gamma: float = 0.0  # The penalty is constant beyond gamma times alpha.
    linear_until: float = 0.0  # It is linear up to this times alpha: 0 for MCP, and 1 for SCAD.

    def row(self, name: int) -> Vector:
        """Return a row of the table, without the fixed variables."""
        return self.table[name, : self.members.size]


_MODEL = numba.typeof(QuadraticModel())


@inline
def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@inline
def _slope(model: QuadraticModel, k: int, image: Vector) -> float:
    """Return entry k of the gradient of a model with weights."""
    columns, members, table = model.columns, model.members, model.table
    slope: float = table[LINEAR, k] + table[L2, k] * table[Z, k] + quick_dot(columns, members[k], image)
    return slope


@inline
def _concave_prox(model: QuadraticModel, size: float, curvature: float, alpha: float) -> float:
    """Return the t >= 0 that minimises curvature * (t - size)² / 2 plus MCP or SCAD at t."""
    start, end, width = model.linear_until * alpha, model.gamma * alpha, model.gamma - model.linear_until
    shrunk = size - alpha / curvature
    near, far = _clip(shrunk, 0.0, start), max(size, end)
    if curvature * width > 1.0:
        between = (curvature * width * size - end) / (curvature * width - 1.0)
        return size if size >= end else near if shrunk <= start else between
    # The function is concave between `start` and `end`, so the minimum lies on one side.
    at_near = curvature * (near - size) ** 2 + 2.0 * alpha * near
    return near if at_near <= curvature * (far - size) ** 2 + alpha * (start + end) else far


@kernel(_MODEL, VECTOR, REAL, REAL)
def sweep(model: QuadraticModel, image: Vector, tolerance: float, rate: float) -> tuple[float, int]:
    """Run sweeps of cyclic coordinate descent. Return a measure S of progress, and the matrix entries read.

    S sums H_kk d_k² over a sweep's steps d_k. Sweeps end once it is at most `tolerance`, or fails to
    shrink by the factor `rate`.
    """
    (columns, members, weights, table, _, _), before, squares, entries = model, math.inf, 0.0, 0
    for _ in range(_MOST_SWEEPS):
        squares = 0.0
        for k in range(members.size):
            i, z, curvature = members[k], table[Z, k], table[DIAGONAL, k]
            slope = _slope(model, k, image) if weights.size else image[k]
            v, threshold = z - slope / curvature, table[L1, k] / curvature
            value = _clip(v - _clip(v, -threshold, threshold), table[LOWER, k], table[UPPER, k])
            if model.gamma:
                value = math.copysign(_concave_prox(model, abs(v), curvature, table[L1, k]), v) + 0.0
            table[Z, k] = value
            entries += row_length(columns, i) * ((weights.size > 0) + (value != z))
            if value != z:
                squares += curvature * (value - z) ** 2
                if weights.size > 1:
                    add_weighted_column(columns, i, value - z, weights, image)
                else:
                    add_column(columns, i, (value - z) * (weights[0] if weights.size else 1.0), image, False)
        if not tolerance < squares < rate * before:
            break
        before = squares
    return squares, entries


@inline
def _clip_lanes(v: Any, low: Any, high: Any) -> Any:
    return where_less(v, low, low, where_less(high, v, high, v))


@inline
def _interval(table: Vector, k: int, way: Any) -> tuple[Any, Any, Any]:
    """Return four entries of z, and where the penalty stops being linear if they move in this direction."""
    z, zero, low, high = (
        load_lanes(table[Z], k),
        broadcast(0.0),
        load_lanes(table[LOWER], k),
        load_lanes(table[UPPER], k),
    )
    side = where_less(zero, z, z, where_less(z, zero, z, way))
    side = where_less(zero, load_lanes(table[L1], k), side, zero)
    return (
        z,
        where_less(zero, side, where_less(low, zero, zero, low), low),
        where_less(side, zero, where_less(zero, high, zero, high), high),
    )


@inline
def _steepest_descent(model: QuadraticModel, image: Vector) -> tuple[float, float, float]:
    """Put the steepest descent in STEP. Return three sums, weighted by the diagonal.

    They are its squared norm, its inner product with DESCENT, and the squared projected gradient step.
    """
    _, members, weights, table, _, _ = model
    for k in range(members.size if weights.size else 0):
        table[STEP, k] = _slope(model, k, image)
    for k in range(0 if weights.size else members.size):
        table[STEP, k] = image[k]
    zero = squares = overlap = length = broadcast(0.0)
    for k in range(0, table.shape[1], WIDTH):
        z, l1, force = load_lanes(table[Z], k), load_lanes(table[L1], k), zero - load_lanes(table[STEP], k)
        up = where_less(z, load_lanes(table[UPPER], k), force - where_less(z, zero, zero - l1, l1), zero)
        down = where_less(load_lanes(table[LOWER], k), z, force - where_less(zero, z, l1, zero - l1), zero)
        way, diagonal = (
            where_less(zero, up, up, where_less(down, zero, down, zero)),
            load_lanes(table[DIAGONAL], k),
        )
        store_lanes(table[STEP], k, way)
        scaled, (_, low, high) = way / diagonal, _interval(table, k, way)
        step = _clip_lanes(scaled, low - z, high - z)
        squares, overlap = squares + way * scaled, overlap + load_lanes(table[DESCENT], k) * scaled
        length = length + diagonal * step * step
    return reduce_sum(squares), reduce_sum(overlap), reduce_sum(length)


@inline
def _update_direction(table: Vector, weight: float) -> tuple[float, float]:
    """Add `weight` times the old direction to the scaled descent.

    Return the slope along the result, and its squared norm weighted by the diagonal.
    """
    zero = slope = squares = broadcast(0.0)
    for k in range(0, table.shape[1], WIDTH):
        way = load_lanes(table[STEP], k)
        p = way / load_lanes(table[DIAGONAL], k) + broadcast(weight) * load_lanes(table[DIRECTION], k)
        # An entry at a bound or kink moves only the way that it descends.
        z, low, high = _interval(table, k, way + where_less(zero, way * way, zero, broadcast(1.0)))
        if_stuck = where_less(zero, p * way, p, zero)
        p = where_less(low, z, where_less(z, high, p, if_stuck), if_stuck)
        store_lanes(table[DESCENT], k, way)
        store_lanes(table[DIRECTION], k, p)
        slope, squares = slope + p * way, squares + load_lanes(table[DIAGONAL], k) * p * p
    return reduce_sum(slope), reduce_sum(squares)


@inline
def _multiply(model: QuadraticModel, product: Vector) -> int:
    """Set `product` to W times the direction, and return the matrix entries read."""
    columns, members, weights, table, _, _ = model
    p, entries = table[DIRECTION], 0
    if not (weights.size or is_full(columns, 0, product.size)):  # A sparse Hessian is quicker by rows.
        at = columns.indptr[0]
        for row in range(unsigned(product.size)):
            total, stop = 0.0, columns.indptr[row + ONE]
            while at < stop:
                total, at = total + columns.data[at] * p[columns.indices[at]], at + ONE
            product[row] = total
        return columns.data.size
    for k in range(product.size):
        product[k] = 0.0
    for k in range(members.size):
        if p[k] != 0.0:
            add_column(columns, members[k], p[k], product, False)
            entries += row_length(columns, members[k])
    return entries


@inline
def _curvature(weights: Vector, l2: Vector, d: Vector, product: Vector) -> float:
    """Return d'Hd, given the product Wd."""
    sums, rest, row = broadcast(0.0), 0.0, 0
    while row + WIDTH <= product.size:
        lanes = load_lanes(product, row)
        other = (
            lanes * load_lanes(weights, row)
            if weights.size > 1
            else lanes
            if weights.size
            else load_lanes(d, row)
        )
        sums, row = sums + lanes * other, row + WIDTH
    while row < product.size:
        last = product[row] * weights[row] if weights.size > 1 else product[row] if weights.size else d[row]
        rest, row = rest + product[row] * last, row + 1
    total: float = (reduce_sum(sums) + rest) * (weights[0] if weights.size == 1 else 1.0)
    for k in range(d.size if weights.size else 0):
        total += l2[k] * d[k] * d[k]
    return total


@inline
def _cut_off(model: QuadraticModel, t: float, product: Vector) -> tuple[float, int]:
    """Put the direction in STEP, shortened where a step of t would cross a bound or kink.

    Correct `product` by those columns alone. Return the slope along STEP, and the matrix entries read.
    """
    columns, members, table = model.columns, model.members, model.table
    slope, entries = broadcast(0.0), 0
    for k in range(0, table.shape[1], WIDTH):
        p = load_lanes(table[DIRECTION], k)
        z, low, high = _interval(table, k, p)
        step = _clip_lanes(p, (low - z) * broadcast(1.0 / t), (high - z) * broadcast(1.0 / t))
        store_lanes(table[STEP], k, step)
        slope = slope + step * load_lanes(table[DESCENT], k)
    for k in range(members.size):
        if table[STEP, k] != table[DIRECTION, k]:
            add_column(columns, members[k], table[STEP, k] - table[DIRECTION, k], product, False)
            entries += row_length(columns, members[k])
    return reduce_sum(slope), entries


@kernel(_MODEL, VECTOR, VECTOR, REAL, REAL, INTEGER)
def conjugate_gradients(
    model: QuadraticModel, image: Vector, product: Vector, squares: float, tolerance: float, most_steps: int
) -> tuple[float, float, int, int]:
    """Take steps along conjugate directions, each projected on the bounds and kinks that it would cross.

    `squares` is the squared norm of DESCENT, or 0 to start afresh. `product` is scratch space like `image`.

    Stop after `most_steps`, or when the squared length S of a projected gradient step is at most `tolerance`.
    Return the new `squares`, S, the steps taken, and the matrix entries read. `squares` is 0 if a direction
    gave no descent or was flat, and -1 if its curvature was not positive.
    """
    columns, members, weights, table, _, _ = model
    steps = entries = per_gradient = 0
    for k in range(members.size if weights.size else 0):
        per_gradient += row_length(columns, members[k])
    while True:
        new_squares, overlap, length = _steepest_descent(model, image)
        entries += per_gradient
        if steps == most_steps or not length > tolerance:
            return squares, length, steps, entries
        # This is the rule of Polak and Ribière, which restarts by itself when the face changes much.
        slope, norm_squared = _update_direction(
            table, max((new_squares - overlap) / squares, 0.0) if squares > 0.0 else 0.0
        )
        entries += _multiply(model, product)
        curvature = _curvature(weights, table[L2], table[DIRECTION], product)
        t = slope / curvature
        least = 0.0 if weights.size else _FLAT * norm_squared  # With weights, d'Hd has no cancellation.
        if not (curvature > least and 0.0 < t < math.inf):
            return 0.0 if curvature > 0.0 else -1.0, length, steps, entries
        slope, corrected = _cut_off(model, t, product)
        entries += corrected
        share = slope / (t * _curvature(weights, table[L2], table[STEP], product)) if corrected else 1.0
        if not (slope > 0.0 and share > 0.0):
            return -1.0 if slope > 0.0 else 0.0, length, steps, entries
        # A whole step is clipped afresh, so that it ends exactly on the bounds.
        t, moved = (t, table[DIRECTION]) if share > _NEARLY_WHOLE else (share * t, table[STEP])
        for k in range(0, table.shape[1], WIDTH):
            z, low, high = _interval(table, k, load_lanes(moved, k))
            store_lanes(table[Z], k, _clip_lanes(z + broadcast(t) * load_lanes(moved, k), low, high))
        t *= weights[0] if weights.size == 1 else 1.0
        for row in range(product.size):
            image[row] += t * (weights[row] * product[row] if weights.size > 1 else product[row])
        squares, steps = new_squares, steps + 1
