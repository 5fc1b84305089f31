"""The smooth part f of a composite problem, evaluated and updated one coordinate at a time.

Either f(x) = ½x'Mx + c'x, or f(x) = weight * (the sum of a loss over the entries of Mx) + c'x. Two vectors
are kept up to date with x, so that a step needs only one column of M. `image` is Mx, minus the targets of a
regression, and `slopes` is the derivative of the loss at each entry of `image`.

A loss may have a separable regulariser added to it. With the strength s_i, that is the ridge s_i x_i² / 2, or
the smooth concave part of MCP or SCAD: the penalty less s_i |x_i|.
"""

import math
from typing import Any, NamedTuple

import numba

from rcd_dist.kernels.linalg.columns import (
    PREFETCH_FROM,
    add_column,
    dense_dot,
    dense_dots,
    index_shift,
    is_full,
    sparse_dot,
)
from rcd_dist.kernels.linalg.random_rows import (
    POINTERS_AHEAD,
    prefetch_at,
    prefetch_rows,
    prefetch_span,
    row_length,
)
from rcd_dist.kernels.linalg.vectors import BLOCK, entry
from rcd_dist.kernels.runtime.arrays import (
    IDENTITY,
    NO_VECTOR,
    ONE,
    VECTOR,
    Csr,
    Indices,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.relay import Relay, hand_over, wait_for_turn
from rcd_dist.kernels.runtime.user_functions import custom_move, custom_partial, extensible_kernel

QUADRATIC, SQUARES, LOGISTIC, ROBUST, CUSTOM = range(5)
NO_REGULARISER, RIDGE, MCP, SCAD = range(4)
_LONG_COLUMN = 512
_LEAST_LOGISTIC_CURVATURE = 1e-12
_LARGE_MARGIN = 20.0  # At a margin below minus this, the logistic loss is practically linear.


class Model(NamedTuple):
    """The data that define f. `form` is QUADRATIC, SQUARES, LOGISTIC, ROBUST, or CUSTOM for a user's f."""

    form: int
    columns: Csr = IDENTITY  # M by columns, that is, its transpose in CSR format
    targets: Vector = NO_VECTOR  # regression targets, or the labels ±1 of the logistic loss
    linear: Vector = NO_VECTOR  # c
    weight: float = 1.0
    width: float = 1.0  # The robust loss of an error e is ln(1 + e² / width²).
    has_only_ones: bool = False  # If all stored entries are 1, as in many data sets, they need not be read.
    data: Any = ()  # passed to a user's functions
    regulariser: int = NO_REGULARISER
    strengths: Vector = NO_VECTOR
    gamma: float = 0.0  # MCP and SCAD are constant beyond gamma times the strength.


MODEL = numba.typeof(Model(CUSTOM))


@inline
def _slope(model: Model, value: float, row: int) -> float:
    """Return the derivative of the logistic or the robust loss at `value`, which is this row of the image."""
    if model.form == LOGISTIC:
        label: float = model.targets[row]
        return -label / (1.0 + math.exp(label * value))
    return 2.0 * value / (model.width * model.width + value * value)


@inline
def ridge_weight(model: Model, i: int) -> float:
    return entry(model.strengths, i) if model.regulariser == RIDGE else 0.0


@inline
def _regulariser(model: Model, x_i: float, i: int) -> tuple[float, float, float]:
    """Return the regulariser's term for coordinate i, with its first and second derivatives."""
    strength = entry(model.strengths, i)
    if model.regulariser == RIDGE:
        return 0.5 * strength * x_i * x_i, strength * x_i, strength
    # The slope's size grows from 0 to the strength, between `start` and gamma times the strength.
    start, width = (0.0, model.gamma) if model.regulariser == MCP else (strength, model.gamma - 1.0)
    excess = abs(x_i) - start
    size = min(max(excess / width, 0.0), strength)
    curvature = -1.0 / width if 0.0 <= excess < width * strength else 0.0
    return size * (0.5 * width * size - excess), -math.copysign(size, x_i), curvature


@kernel(MODEL, VECTOR, VECTOR, VECTOR)
def regulariser_value(model: Model, x: Vector, slopes: Vector, curvatures: Vector) -> float:
    """Return the regulariser's value. Write its derivatives into the two vectors, unless they are empty."""
    total = 0.0
    for i in range(x.size):
        value, slope, curvature = _regulariser(model, x[i], i)
        total += value
        if slopes.size:
            slopes[i] = slope
        if curvatures.size:
            curvatures[i] = curvature
    return total


@inline
def partial(model: Model, x: Vector, i: int, image: Vector, slopes: Vector, goes_on: bool) -> float:
    """Return entry i of the gradient. `goes_on` says that entry i + 1 is next, and worth prefetching."""
    if model.form == CUSTOM:
        return custom_partial(model, x, i, image)
    if model.form == QUADRATIC:
        return float(image[i]) + entry(model.linear, i)
    if is_full(model.columns, i, slopes.size):
        total = dense_dot(model.columns, i, slopes)
    elif model.has_only_ones:
        total = sparse_dot(model.columns, i, slopes, goes_on, True)
    else:
        total = sparse_dot(model.columns, i, slopes, goes_on, False)
    return _partial_of_loss(model, x, i, total)


@inline
def _partial_of_loss(model: Model, x: Vector, i: int, dot: float) -> float:
    total: float = model.weight * dot + entry(model.linear, i)
    return total + _regulariser(model, x[i], i)[1] if model.regulariser else total


@inline
def entries_of_partial(model: Model, i: int) -> int:
    """Return the number of matrix entries that `partial` reads."""
    return row_length(model.columns, i) if QUADRATIC < model.form < CUSTOM else 0


@inline
def move(model: Model, x: Vector, i: int, value: float, image: Vector, slopes: Vector) -> tuple[float, int]:
    """Set x_i to `value`, and update `image` and `slopes`. Return its change, and the matrix entries read."""
    step: float = value - x[i]
    if step == 0.0:
        return step, 0
    x[i] = value
    if model.form == CUSTOM:
        custom_move(model, i, step, image)
        return step, 0
    entries = row_length(model.columns, i)
    if model.form > SQUARES:
        (indptr, rows, values), shift = model.columns, index_shift(model.columns, i)
        for k in range(indptr[i], indptr[i + ONE]):
            row = rows[k - shift]
            image[row] += step * values[k]
            slopes[row] = _slope(model, image[row], row)
    elif model.has_only_ones:  # For QUADRATIC and SQUARES, there are no separate slopes to update.
        add_column(model.columns, i, step, image, True)
    else:
        add_column(model.columns, i, step, image, False)
    return step, entries


@inline
def gains_by_prefetching(model: Model, x: Vector, image: Vector) -> bool:
    """Return whether `prefetch_columns` saves time. Long columns do not need it: they prefetch as they go."""
    return image.size >= PREFETCH_FROM and 0 < model.columns.data.size <= _LONG_COLUMN * x.size


@inline
def prefetch_columns(model: Model, slopes: Vector, order: Indices, position: int) -> None:
    """Prefetch the columns that follow order[position], for an order that is not sequential."""
    if position + POINTERS_AHEAD < order.size:
        prefetch_rows(model.columns, slopes, order, position)


@inline
def next_turn(
    relay: Relay,
    used: int,
    squares: float,
    entries: int,
    model: Model,
    x: Vector,
    slopes: Vector,
    order: Indices,
    L: Vector,
) -> tuple[int, int, float, int]:
    """Hand over, prefetch a span of `order`, and wait for its turn. Return its two ends, and the two sums."""
    sums = squares, float(entries), 0.0, 0.0, 0.0, 0.0
    start, stop = hand_over(relay, used, sums, order.size)
    prefetch_at(x, order[start:stop])
    prefetch_at(L, order[start:stop])
    prefetch_span(model.columns, slopes, order[start:stop])
    start, sums = wait_for_turn(relay, start, stop, sums)
    return start, stop, sums[0], int(sums[1])


@kernel(MODEL, VECTOR, VECTOR)
def compute_slopes(model: Model, image: Vector, slopes: Vector) -> None:
    """Compute `slopes` from `image`, for the logistic and robust losses. Otherwise they are one array."""
    for row in range(image.size if model.form > SQUARES else 0):
        slopes[row] = _slope(model, image[row], row)


@kernel(MODEL, VECTOR, VECTOR, VECTOR)
def compute_image(model: Model, x: Vector, image: Vector, slopes: Vector) -> None:
    """Compute `image` from x and, for the logistic and robust losses, `slopes` too."""
    for row in range(image.size):
        image[row] = -model.targets[row] if model.targets.size and model.form != LOGISTIC else 0.0
    for i in range(unsigned(x.size)):
        if x[i] != 0.0:
            add_column(model.columns, i, x[i], image, False)
    compute_slopes(model, image, slopes)


@extensible_kernel(MODEL, VECTOR, VECTOR, VECTOR, VECTOR)
def compute_gradient(model: Model, x: Vector, image: Vector, slopes: Vector, out: Vector) -> None:
    is_dense = QUADRATIC < model.form < CUSTOM and model.columns.data.size == x.size * slopes.size
    in_fours = x.size - x.size % 4 if is_dense else 0
    for first in range(0, in_fours, 4):
        dense_dots(model.columns, first, slopes, out)
    for i in range(unsigned(in_fours)):
        out[i] = _partial_of_loss(model, x, i, out[i])
    for i in range(unsigned(in_fours), unsigned(x.size)):
        out[i] = partial(model, x, i, image, slopes, True)


@kernel(MODEL, VECTOR, VECTOR, VECTOR)
def logistic_curvatures(model: Model, image: Vector, slopes: Vector, out: Vector) -> None:
    for row in range(unsigned(out.size)):
        probability, negated_margin = abs(slopes[row]), -model.targets[row] * image[row]
        # For a badly misclassified example the loss is almost linear, so the Newton step would be huge.
        # A curvature of at least 1 / |margin| limits the step to about the size of that margin.
        least = 1.0 / negated_margin if negated_margin > _LARGE_MARGIN else _LEAST_LOGISTIC_CURVATURE
        curvature = probability * (1.0 - probability)
        out[row] = model.weight * (least if curvature < least else curvature)


@kernel(MODEL, VECTOR)
def loss_sum(model: Model, image: Vector) -> float:
    """Return the sum of the logistic or the robust loss over all rows, without `weight`."""
    total = 0.0
    for start in range(0, image.size, BLOCK):
        part = 0.0
        for row in range(start, min(start + BLOCK, image.size)):
            if model.form == LOGISTIC:
                margin = model.targets[row] * image[row]
                part += max(-margin, 0.0) + math.log1p(math.exp(-abs(margin)))
            else:
                part += math.log1p((image[row] / model.width) ** 2)
        total += part
    return total
