"""Validation of the numbers and vectors that users pass, and their hashes for a run's id."""

import hashlib
import math
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.inputs.foreign import is_network, unwrapped
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.sparse import as_array, clean_copy, dense_copy

_MOST_SHOWN = 8
_CSR_PARTS = ("indptr", "indices", "data")


def real_vector(values: Any) -> Vector:
    """Return a flat float64 copy, which may hold infinities but no NaN. A number gives one entry."""
    if isinstance(values, float) and not math.isnan(values):
        return np.array([values])
    if is_network(values):
        raise InputError("it is a graph. Pass a vector.")
    if scipy.sparse.issparse(values) and min(values.shape) > 1 and values.ndim > 1:  # It may be huge.
        raise InputError(f"it has the shape {values.shape}. Pass a vector.")
    try:
        array = dense_copy(values) if scipy.sparse.issparse(values) else as_array(values)
    except InputError:
        raise
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError("it is no vector of real numbers. Pass a list or a NumPy array.")
    if array.size == 0 or array.size != max(array.shape, default=1):
        raise InputError(f"it has the shape {array.shape}. Pass a vector.")
    vector: Vector = array.astype(np.float64).ravel()
    _refuse_first(np.isnan(vector), "NaN")
    return vector


def finite_vector(values: Any, n: int) -> Vector:
    vector = real_vector(values)
    require_length(vector.size, n)
    _refuse_first(np.isinf(vector), "infinite")
    return vector


def finite_or_constant(values: Any, n: int) -> Vector:
    """Return a finite vector of length n, or of length 1 if a single number stands for all entries."""
    return finite_vector(values, 1 if real_vector(values).size == 1 else n)


def require_length(found: int, n: int) -> None:
    if found != n:
        raise InputError(f"its length is {found:,}, and must be {n:,}.")


def _refuse_first(faults: Any, what: str) -> None:
    if faults.any():
        raise InputError(f"entry {faults.argmax() + 1}, counting from 1, is {what}. Replace it by a number.")


class Numbers:
    """A vector or a sparse matrix as the value of a setting, compared and hashed by its content.

    `label` is how it is printed. By default that is a short vector's entries, or else the start of the hash.
    """

    def __init__(self, values: Any, label: str = "", summary: str = "", names: Labels | None = None) -> None:
        self.summary = summary  # says how its file was read, if it came from one
        self.names = names  # of the entries, if that file has them
        values = unwrapped(values)
        try:
            is_matrix = min((*np.shape(values), 2)) > 1 and np.ndim(values) == 2
        except ValueError:  # The rows differ in length, which `clean_copy` reports.
            is_matrix = True
        self.values: Any = clean_copy(values) if is_matrix else real_vector(values)
        parts = [getattr(self.values, name) for name in _CSR_PARTS] if is_matrix else [self.values]
        digest = hashlib.sha256(str(self.values.shape).encode())
        for part in parts:
            digest.update(part.astype("<f8").tobytes())
        self.identity = digest.hexdigest()[:24]
        is_short = not is_matrix and self.values.size <= _MOST_SHOWN
        shown = ", ".join(f"{value:.15g}" for value in self.values) if is_short else f"… {self.identity[:8]}"
        self._label = label or f"[{shown}]"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Numbers) and other.identity == self.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __repr__(self) -> str:
        return self._label
