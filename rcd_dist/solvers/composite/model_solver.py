"""Minimising a quadratic model: sweeps find the entries at a bound or kink, and CG solves for the rest."""

import numpy as np

from rcd_dist.kernels.composite.quadratic import (
    DIAGONAL,
    L1,
    L2,
    LOWER,
    UPPER,
    QuadraticModel,
    Z,
    conjugate_gradients,
    sweep,
)
from rcd_dist.kernels.linalg.columns import add_columns
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Csr, Vector
from rcd_dist.kernels.runtime.deadline import is_past_deadline
from rcd_dist.problems.composite.models import part_of

_SLOW_SWEEPS = 0.4  # Once a sweep's squared steps shrink by less, conjugate gradients are quicker.
_GAIN_PER_ROUND = 1e-2  # Conjugate gradients hand back once they have shrunk the squared steps this much.
# A model may be singular, so its work is limited: to this many passes, or entries if that is more.
_MOST_PASSES, _LEAST_ENTRIES = 200, 5 * 10**7
_MOST_ROUNDS = 30


def with_hessian(model: QuadraticModel, H: Vector) -> QuadraticModel:
    """Return the same model with its Hessian formed. Its image is then the gradient."""
    model.row(DIAGONAL)[:], columns = H.diagonal(), _as_columns(H)
    return model._replace(columns=columns, members=columns.indices, weights=NO_VECTOR)


def _as_columns(H: Vector) -> Csr:
    return Csr(
        np.arange(0, H.size + 1, len(H), dtype=np.uint64), np.arange(len(H), dtype=np.uint32), H.ravel()
    )


def minimise(model: QuadraticModel, image: Vector, tolerance: float, most_passes: float) -> int:
    """Improve the model's z until a sweep's squared steps are at most `tolerance`. Return the entries read.

    It stops sooner once it has read the columns about `most_passes` times.
    """
    entries, product, z = 0, np.empty(image.size), model.row(Z)
    indptr = model.columns.indptr
    per_pass = int((indptr[model.members + 1] - indptr[model.members]).sum()) + 1
    most_entries = min(most_passes * per_pass, max(_MOST_PASSES * per_pass, _LEAST_ENTRIES))
    for _ in range(_MOST_ROUNDS):
        squares, swept = sweep(model, image, tolerance, _SLOW_SWEEPS)
        entries += swept
        if not squares > tolerance or entries > most_entries or is_past_deadline():
            break
        goal, steps = (
            max(0.25 * tolerance, _GAIN_PER_ROUND * squares),
            int((most_entries - entries) / per_pass) + 1,
        )
        if not (model.weights.size or model.gamma):
            entries += conjugate_gradients(model, image, product, 0.0, goal, min(2 * z.size, steps))[3]
            continue
        # Each entry of the gradient costs a column here, so leave out the entries at a bound or kink.
        free = np.flatnonzero(
            (model.row(LOWER) < z) & (z < model.row(UPPER)) & ((z != 0) | (model.row(L1) == 0))
        )
        part, limits = part_of(model, free), (0.0, goal, min(2 * free.size, steps))
        if model.weights.size:
            entries += conjugate_gradients(part, image, product, *limits)[3]
        elif free.size:  # The Hessian of the part includes the penalty's curvature.
            H = model.columns.data.reshape(z.size, z.size)[np.ix_(free, free)] + np.diag(part.row(L2))
            on_part = part._replace(columns=_as_columns(H), members=model.members[: free.size])
            entries += conjugate_gradients(
                on_part, image[free] + part.row(L2) * z[free], product[: free.size], *limits
            )[3]
            add_columns(model.columns, part.members, part.row(Z) - z[free], image)
        z[free] = part.row(Z)
    return entries
