"""1-CD on a composite problem.

A step on coordinate or block i is the proximal gradient step, equation (4) of the paper:

    x_i <- prox(x_i - g_i / L_i), with the step length 1 / L_i.

Here g is the gradient of f, and L_i is the Lipschitz constant of g_i as x_i varies.
"""

from rcd_dist.kernels.composite.curvature import curvature_within, local_curvature
from rcd_dist.kernels.composite.moves import NO_COORDINATE, move_of, values_by_rule
from rcd_dist.kernels.composite.proximal import TERMS, Terms, prox
from rcd_dist.kernels.composite.smooth import (
    LOGISTIC,
    MODEL,
    ROBUST,
    Model,
    entries_of_partial,
    gains_by_prefetching,
    move,
    next_turn,
    partial,
    prefetch_columns,
)
from rcd_dist.kernels.rules import Rules, keep_best, step_kernel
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
from rcd_dist.kernels.runtime.relay import GAVE_UP, Progress, Relay
from rcd_dist.kernels.runtime.user_functions import extensible_kernel


@step_kernel(MODEL, TERMS, VECTOR, VECTOR, VECTOR, INDICES, VECTOR, BOOLEAN)
def scalar_steps(
    model: Model,
    terms: Terms,
    x: Vector,
    image: Vector,
    slopes: Vector,
    order: Indices,
    L: Vector,
    is_local: bool,
    rules: Rules | None,
    relay: Relay | None,
) -> Progress:
    """Take a step on each coordinate in `order`.

    With `is_local`, the logistic and robust losses take a longer step, from a local bound on the curvature.
    Return the number of coordinates, the sum of L_i d_i² for their steps (4), and the matrix entries read.
    """
    should_prefetch, squares, entries = relay is None and gains_by_prefetching(model, x, image), 0.0, 0
    is_local &= LOGISTIC <= model.form <= ROBUST
    used, stop, best = 0, 0, (0, 0.0, NO_COORDINATE)
    while used < order.size:
        if relay is not None and used == stop:
            used, stop, squares, entries = next_turn(
                relay, used, squares, entries, model, x, slopes, order, L
            )
            if used == GAVE_UP:
                break
        position, used = used, used + 1
        i = unsigned(order[unsigned(position)])
        is_sequential = position + 1 < order.size and order[position + 1] == i + ONE
        if should_prefetch and not is_sequential:
            prefetch_columns(model, slopes, order, position)
        x_i, slope, step_length = x[i], partial(model, x, i, image, slopes, is_sequential), 1.0 / L[i]
        value = prox(terms, x_i - slope * step_length, step_length, i)
        entries += entries_of_partial(model, i)
        if rules is not None:
            own = i, x_i, slope, value, value
            best = keep_best(rules, best, own, move_of(terms, own, own, 0.0, L[i]))
            if not best[0]:
                i, x_i, _, value, _ = own = best[2]
                squares += L[i] * (value - x_i) ** 2
                value, _ = values_by_rule(rules, terms, own, own, 0.0, L[i])
                entries += move(model, x, i, value, image, slopes)[1]
            continue
        if value == x_i:
            continue
        squares += L[i] * (value - x_i) ** 2
        if is_local:
            K, rate = local_curvature(model, i, image, slopes, L[i])
            entries += entries_of_partial(model, i)
            # Bound the curvature over the longest step, which is that for the local K. Raising K only
            # shortens the step, so the bound also holds for the step that is taken.
            K = curvature_within(K, rate, prox(terms, x_i - slope / K, 1.0 / K, i) - x_i, L[i])
            value = prox(terms, x_i - slope / K, 1.0 / K, i)
        entries += move(model, x, i, value, image, slopes)[1]
    return used, squares, entries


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
) -> tuple[float, int]:
    """Take a step on each block in `order`, and return the sum of L_i ‖d_i‖² over the steps d_i.

    `values` is scratch space as long as the largest block. The second result is the number of matrix
    entries read.
    """
    squares, entries = 0.0, 0
    for block in order:
        first, last, step_length = starts[block], starts[block + ONE], 1.0 / L[block]
        for i in range(first, last):
            slope = partial(model, x, i, image, slopes, i + ONE < last)
            values[i - first] = prox(terms, x[i] - slope * step_length, step_length, i)
        for i in range(first, last):
            step, moved = move(model, x, i, values[i - first], image, slopes)
            squares += L[block] * step**2
            entries += entries_of_partial(model, i) + moved
    return squares, entries
