"""The vector operations of conjugate gradients for the Rayleigh quotient on x >= 0.

An entry is `binding` if a short gradient step would take it to zero. Binding entries are set straight to zero
and are left out of the conjugate direction, because they would mislead its line search.
"""

from rcd_dist.kernels.eicp.rayleigh_quotient import scaled_pair
from rcd_dist.kernels.runtime.arrays import CSR, FLAGS, REAL, VECTOR, Flags, Indices, Offsets, Vector, signed
from rcd_dist.kernels.runtime.jit import kernel


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, FLAGS, VECTOR)
def update_ascent(
    x: Vector, Ax: Vector, Bx: Vector, scale: Vector, nu: float, per_s: float, binding: Flags, ascent: Vector
) -> tuple[float, float, float, float]:
    """Update `binding`, and set ascent = scale^2 (Ax - nu Bx) / s, with 0 in the binding entries.

    Return the inner products of the new ascent with itself and with the old one, both weighted by diag(B),
    followed by the two sums that `residual_sums` would return.
    """
    squares = overlap = bound_squares = zz = 0.0
    for i in range(x.size):
        z, w = scaled_pair(x[i], (nu * Bx[i] - Ax[i]) * per_s, scale, i)
        binding[i] = binds = z < w
        bound_squares += z * z if binds else 0.0
        w = 0.0 if binds else w
        old, new = scaled_pair(ascent[i], -w, scale, i)
        ascent[i] = new
        squares += w * w
        overlap -= w * old
        zz += z * z
    return squares, overlap, squares + bound_squares, zz


@kernel(VECTOR, REAL, FLAGS, VECTOR)
def update_direction(ascent: Vector, weight: float, binding: Flags, d: Vector) -> None:
    """Set d = ascent + weight * d, with 0 in the binding entries."""
    for i in range(d.size):
        d[i] = 0.0 if binding[i] else ascent[i] + weight * d[i]


@kernel(VECTOR, REAL, VECTOR, FLAGS, VECTOR)
def projected_step(x: Vector, t: float, d: Vector, binding: Flags, projected: Vector) -> int:
    """Set `projected` to the step from x to max(x + t d, 0), with the binding entries going to 0.

    Return the number of entries in which this step differs from t d.
    """
    changed = 0
    for i in range(x.size):
        projected[i] = move = -x[i] if binding[i] else max(t * d[i], -x[i])
        changed += move != t * d[i]
    return changed


@kernel(*CSR, REAL, VECTOR, VECTOR, VECTOR, VECTOR)
def product_of_projected(
    indptr: Offsets,
    indices: Indices,
    data: Vector,
    t: float,
    d: Vector,
    Ad: Vector,
    projected: Vector,
    out: Vector,
) -> int:
    """Set out = A @ projected, for a symmetric A, without a full product. Return the entries of A read.

    Start from t Ad, and add a multiple of column j of A wherever projected[j] differs from t d[j].
    """
    for i in range(out.size):
        out[i] = t * Ad[i]
    entries = 0
    for j in range(d.size):
        change = projected[j] - t * d[j]
        if change != 0.0:
            for k in range(indptr[j], indptr[j + 1]):
                out[indices[k]] += data[k] * change
            entries += signed(indptr[j + 1] - indptr[j])
    return entries
