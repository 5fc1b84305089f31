"""The smooth part f of a composite problem, one coordinate at a time.

f(x) = ½x'Mx + c'x, or weight * (the sum of a loss over the entries of Mx) + c'x. A point keeps its `image`,
Mx less any targets, and the loss's `slopes` there, so that a step touches one column of M alone.
"""

import math
from typing import Any, NamedTuple

import numba

from rcd_dist.kernels.arrays import IDENTITY, NO_VECTOR, ONE, VECTOR, Csr, Indices, Vector, unsigned
from rcd_dist.kernels.jit import inline, kernel
from rcd_dist.kernels.own_code import open_kernel, own_move, own_partial
from rcd_dist.kernels.rows import POINTERS_AHEAD, PREFETCH_FROM_ENTRIES, prefetch_rows
from rcd_dist.kernels.vectors import BLOCK, entry

QUADRATIC, SQUARES, LOGISTIC, ROBUST, OWN = range(5)
_LONGEST_PREFETCHED_COLUMN = 64  # on average; longer ones keep the memory busy by themselves
_TWO, _THREE, _FOUR = unsigned(2), unsigned(3), unsigned(4)


class Model(NamedTuple):
    form: int
    columns: Csr = IDENTITY  # of M, as the rows of its transpose
    targets: Vector = NO_VECTOR
    linear: Vector = NO_VECTOR  # c
    weight: float = 1.0
    width: float = 1.0  # of the robust loss
    data: Any = ()  # for a user's functions


MODEL = numba.typeof(Model(OWN))


@inline
def _slope(model: Model, value: float, row: int) -> float:
    if model.form == LOGISTIC:
        label: float = model.targets[row]
        return -label / (1.0 + math.exp(label * value))
    return 2.0 * value / (model.width * model.width + value * value)


@inline
def partial(model: Model, x: Vector, i: int, image: Vector, slopes: Vector) -> float:
    """Entry i of the gradient."""
    if model.form == OWN:
        return own_partial(model, x, i, image)
    if model.form == QUADRATIC:
        return float(image[i]) + entry(model.linear, i)
    indptr, rows, values = model.columns
    k, stop = indptr[i], indptr[i + ONE]
    first = second = third = fourth = 0.0  # One sum would wait for each of its own additions.
    while k + _FOUR <= stop:
        first += values[k] * slopes[rows[k]]
        second += values[k + ONE] * slopes[rows[k + ONE]]
        third += values[k + _TWO] * slopes[rows[k + _TWO]]
        fourth += values[k + _THREE] * slopes[rows[k + _THREE]]
        k += _FOUR
    for rest in range(k, stop):
        first += values[rest] * slopes[rows[rest]]
    return model.weight * ((first + second) + (third + fourth)) + entry(model.linear, i)


@inline
def move(model: Model, x: Vector, i: int, value: float, image: Vector, slopes: Vector) -> float:
    """Set x_i, and keep the image and the slopes up to date. Returns the step."""
    step: float = value - x[i]
    if step == 0.0:
        return step
    x[i] = value
    indptr, rows, values = model.columns
    if model.form == OWN:
        own_move(model, i, step, image)
    elif model.form <= SQUARES:  # The image is its own slope.
        for k in range(indptr[i], indptr[i + ONE]):
            image[rows[k]] += step * values[k]
    else:
        for k in range(indptr[i], indptr[i + ONE]):
            row = rows[k]
            image[row] += step * values[k]
            slopes[row] = _slope(model, image[row], row)
    return step


@inline
def gains_by_prefetching(model: Model, x: Vector, image: Vector) -> bool:
    entries = model.columns.data.size
    return image.size >= PREFETCH_FROM_ENTRIES and 0 < entries <= _LONGEST_PREFETCHED_COLUMN * x.size


@inline
def look_ahead(model: Model, slopes: Vector, order: Indices, position: int) -> None:
    if position + POINTERS_AHEAD < order.size:
        prefetch_rows(model.columns, slopes, order, position)


@kernel(MODEL, VECTOR, VECTOR, VECTOR)
def take_image(model: Model, x: Vector, image: Vector, slopes: Vector) -> None:
    indptr, rows, values = model.columns
    for row in range(image.size):
        image[row] = -model.targets[row] if model.targets.size and model.form != LOGISTIC else 0.0
    for i in range(unsigned(x.size)):
        if x[i] != 0.0:
            for k in range(indptr[i], indptr[i + ONE]):
                image[rows[k]] += x[i] * values[k]
    if model.form > SQUARES:
        for row in range(image.size):
            slopes[row] = _slope(model, image[row], row)


@open_kernel(MODEL, VECTOR, VECTOR, VECTOR, VECTOR)
def take_gradient(model: Model, x: Vector, image: Vector, slopes: Vector, out: Vector) -> None:
    for i in range(unsigned(x.size)):
        out[i] = partial(model, x, i, image, slopes)


@kernel(MODEL, VECTOR)
def loss_sum(model: Model, image: Vector) -> float:
    """Of the logistic or the robust loss."""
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
