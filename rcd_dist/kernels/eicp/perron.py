"""The vector operations of conjugate gradients for the Rayleigh quotient, with no bounds on x.

An iteration makes two passes over the vectors. With r = (A - nu B)x / s and q = (A - nu B)d / s, the first,
`direction_sums`, computes all the inner products for the line search and the next direction. The second,
`step_and_update_direction`, applies them. B must be diagonal, and r'r, r'q and q'q are weighted by its
inverse.
"""

from typing import Any

from rcd_dist.kernels.runtime.arrays import REAL, VECTOR, Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.simd import WIDTH, broadcast, load, reduce_sum


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, VECTOR)
def compute_ascent(
    x: Vector, Ax: Vector, Bx: Vector, scale: Vector, nu: float, per_s: float, d: Vector
) -> None:
    """Set d to the preconditioned ascent direction, scale^2 (Ax - nu Bx) / s."""
    for i in range(x.size):
        r = (Ax[i] - nu * Bx[i]) * per_s
        d[i] = r * scale[i] * scale[i] if scale.size else r


@inline
def _accumulate(sums: Any, vectors: Any, nu: float, per_s: float, i: int, count: int) -> Any:
    """Return the seven SIMD `sums` of `direction_sums`, with the terms of `count` entries from i on added."""
    dr, dq, dBx, dBd, rr, rq, qq = sums
    Ax, Bx, d = load(vectors[0], i, count), load(vectors[1], i, count), load(vectors[2], i, count)
    Ad, Bd = load(vectors[3], i, count), load(vectors[4], i, count)
    r, q = (Ax - broadcast(nu) * Bx) * broadcast(per_s), (Ad - broadcast(nu) * Bd) * broadcast(per_s)
    dr, dq = dr + d * r, dq + d * q
    if vectors[5].size:
        r, q = r * load(vectors[5], i, count), q * load(vectors[5], i, count)
    return dr, dq, dBx + d * Bx, dBd + d * Bd, rr + r * r, rq + r * q, qq + q * q


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL)
def direction_sums(
    Ax: Vector, Bx: Vector, d: Vector, Ad: Vector, Bd: Vector, scale: Vector, nu: float, per_s: float
) -> tuple[float, float, float, float, float, float, float]:
    """Return d'r, d'q, d'Bx, d'Bd, r'r, r'q and q'q."""
    vectors, zero = (Ax, Bx, d, Ad, Bd, scale), broadcast(0.0)
    sums, whole = (zero, zero, zero, zero, zero, zero, zero), d.size - d.size % WIDTH
    for group in range(whole // WIDTH):
        sums = _accumulate(sums, vectors, nu, per_s, unsigned(group * WIDTH), WIDTH)
    if whole < d.size:
        sums = _accumulate(sums, vectors, nu, per_s, unsigned(whole), d.size - whole)
    dr, dq, dBx, dBd, rr, rq, qq = sums
    return (
        reduce_sum(dr),
        reduce_sum(dq),
        reduce_sum(dBx),
        reduce_sum(dBd),
        reduce_sum(rr),
        reduce_sum(rq),
        reduce_sum(qq),
    )


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, REAL, REAL)
def step_and_update_direction(
    x: Vector,
    Ax: Vector,
    Bx: Vector,
    d: Vector,
    Ad: Vector,
    Bd: Vector,
    scale: Vector,
    nu: float,
    per_s: float,
    t: float,
    weight: float,
) -> None:
    """Move x by t d and update its products. Then set d = (the ascent direction at the new x) + weight * d.

    `nu` is the quotient at the new x. If B is the identity, Bx and Bd are not used.
    """
    if scale.size:
        for i in range(x.size):
            x[i], Ax[i], Bx[i] = x[i] + t * d[i], Ax[i] + t * Ad[i], Bx[i] + t * Bd[i]
            d[i] = (Ax[i] - nu * Bx[i]) * per_s * scale[i] * scale[i] + weight * d[i]
    else:
        for i in range(x.size):
            moved, image = x[i] + t * d[i], Ax[i] + t * Ad[i]
            x[i], Ax[i], d[i] = moved, image, (image - nu * moved) * per_s + weight * d[i]
