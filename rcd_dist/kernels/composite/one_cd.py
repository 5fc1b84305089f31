"""1-CD on a composite problem: the step (4)."""

from rcd_dist.kernels.composite.curvature import curvature_within, local_curvature
from rcd_dist.kernels.composite.proximal import TERMS, Terms, prox
from rcd_dist.kernels.composite.smooth import (
    LOGISTIC,
    MODEL,
    ROBUST,
    Model,
    gains_by_prefetching,
    move,
    partial,
    prefetch_columns,
)
from rcd_dist.kernels.runtime.arrays import (
    BOOLEAN,
    INDICES,
    OFFSETS,
    ONE,
    VECTOR,
    Indices,
    Offsets,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.user_functions import extensible_kernel


@extensible_kernel(MODEL, TERMS, VECTOR, VECTOR, VECTOR, INDICES, VECTOR, BOOLEAN)
def scalar_steps(
    model: Model,
    terms: Terms,
    x: Vector,
    image: Vector,
    slopes: Vector,
    order: Indices,
    L: Vector,
    is_local: bool,
) -> float:
    """Step on each coordinate of `order`. Returns the sum of L_i d_i², for the d_i of (4)."""
    far, squares = gains_by_prefetching(model, x, image), 0.0
    is_local &= LOGISTIC <= model.form <= ROBUST
    for position in range(order.size):
        i = unsigned(order[position])
        goes_on = position + 1 < order.size and order[position + 1] == i + ONE
        if far and not goes_on:
            prefetch_columns(model, slopes, order, position)
        x_i, slope, length = x[i], partial(model, x, i, image, slopes, goes_on), 1.0 / L[i]
        value = prox(terms, x_i - slope * length, length, i)
        if value == x_i:
            continue
        squares += L[i] * (value - x_i) ** 2
        if is_local:
            K, rate = local_curvature(model, i, image, slopes, L[i])
            # A larger K only shortens the step, so the bound for the longest step holds for the one taken.
            K = curvature_within(K, rate, prox(terms, x_i - slope / K, 1.0 / K, i) - x_i, L[i])
            value = prox(terms, x_i - slope / K, 1.0 / K, i)
        move(model, x, i, value, image, slopes)
    return squares


@extensible_kernel(MODEL, TERMS, VECTOR, VECTOR, VECTOR, INDICES, VECTOR, OFFSETS, VECTOR)
def block_steps(
    model: Model,
    terms: Terms,
    x: Vector,
    image: Vector,
    slopes: Vector,
    order: Indices,
    L: Vector,
    starts: Offsets,
    values: Vector,
) -> float:
    """Likewise for blocks. `values` has room for the largest."""
    squares = 0.0
    for block in order:
        first, last, length = starts[block], starts[block + ONE], 1.0 / L[block]
        for i in range(first, last):
            slope = partial(model, x, i, image, slopes, i + ONE < last)
            values[i - first] = prox(terms, x[i] - slope * length, length, i)
        for i in range(first, last):
            squares += L[block] * move(model, x, i, values[i - first], image, slopes) ** 2
    return squares
