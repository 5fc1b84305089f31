"""Choosing among the arrays of a .mat or .npz file, where a sparse matrix may be spread over several."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError, refused_as
from rcd_dist.matrices.formats.content import FileContent
from rcd_dist.matrices.formats.options import ReadOptions, chosen_array, option
from rcd_dist.problems.inputs.sparse import require_room

_INDEX = "(?:s|_?(?:ind|inds|idx|index|indices|ids))?"
_POINTER = "_?(?:ptrs?|pointers?|offsets?|starts?|splits)"
# The usual names of a sparse matrix's arrays. The rest of an array's name, like the adj of adj_indptr, names
# the matrix. The first role that fits counts.
_ROLES = {
    "column pointers": f"col(?:umn)?{_POINTER}|ccol_indices|jc",
    "pointers": f"(?:row|ind|index)?{_POINTER}|crow_indices|ia|xadj",
    "edges": "edge_?(?:index|list)|edges",
    "rows": f"row{_INDEX}|ir|i|src|sources?|senders",
    "columns": f"col(?:umn)?{_INDEX}|ja|j|dst|targets?|receivers",
    "indices": "indices|index|idx|inds?|adjncy",
    "shape": "shape|size|dims",
    "values": "data|(?:nz)?val(?:ue)?s?|weights?|adjwgt|aa?|v|pr",
}
# A role at the end of a name comes first, so data_shape is the shape of `data`. One of a single letter comes
# last, so data_A holds the values of A.
_PARTS = [
    (role, re.compile(place.format(names), re.IGNORECASE))
    for place in ("(.*?)(?<![a-z])(?=..)(?:{})", "(?:{})(?![a-z])(.*)", "(.*?)(?<![a-z])(?:{})")
    for role, names in _ROLES.items()
]


class NamedArray(NamedTuple):
    """An array's shape, by which it is chosen, and a function that loads its values, once."""

    shape: tuple[int, ...]
    load: Callable[[], Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def read_chosen(
    name: str,
    arrays: dict[str, NamedArray],
    options: ReadOptions,
    is_vector: bool,
    pickled: Sequence[str] = (),
) -> FileContent:
    """Read the array that `member` names, or else the only likely one. CSR arrays count as one matrix.

    `pickled` names the file's sparse matrices that are pickled, and so cannot be read.
    """
    is_settled = options.member in arrays or (options.member is None and "Problem.A" in arrays) or is_vector
    groups = {} if is_settled else _groups(arrays)
    matrices = {
        stem if stem and stem not in arrays else f"{stem}_sparse".lstrip("_"): matrix
        for stem, parts in groups.items()
        if (matrix := _compressed(parts, arrays))
    }
    every = arrays | matrices
    chosen = chosen_array({own: array.shape for own, array in every.items()}, options, is_vector)
    if not is_settled and options.member is None and chosen not in matrices:
        rivals = [f"a pickled sparse matrix, {own}" for own in pickled]
        rivals += filter(None, (_listed(parts, arrays, arrays[chosen]) for parts in groups.values()))
        if rivals:
            raise InputError(
                f"it holds {rivals[0]}, which cannot be read. Save that matrix with scipy.sparse.save_npz, "
                f"or as a list of edges. For the array {chosen}, set {option('member', chosen)}."
            )
    return FileContent(name, every[chosen].load(), version=3 if chosen in matrices else 1)


def _groups(arrays: dict[str, NamedArray]) -> dict[str, dict[str, str]]:
    """Return the names of the arrays that may be parts of a matrix, by that matrix's name and their role."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name, array in arrays.items():
        words = re.sub("(?<=[a-z])(?=[A-Z])", "_", name)
        is_flat = array.size == max(array.shape, default=0)
        for role, pattern in _PARTS:
            if found := pattern.fullmatch(words):
                if is_flat or (role in ("edges", "indices") and 2 in array.shape):
                    groups[found[1].strip("_./-")][role if is_flat else "edges"] = name
                break
    return groups


def _compressed(parts: dict[str, str], arrays: dict[str, NamedArray]) -> NamedArray | None:
    """Return the matrix that these arrays hold in CSR or CSC form, or None if they are no such arrays."""
    pointers = parts.get("pointers") or parts.get("column pointers")
    indices = parts.get("indices") or parts.get("columns") or parts.get("rows")
    if not (pointers and indices):
        return None
    n, count = arrays[pointers].size - 1, arrays[indices].size
    shape: tuple[int, ...] = (n, n)
    if "shape" in parts and arrays[parts["shape"]].size == 2:
        shape = tuple(map(int, np.ravel(arrays[parts["shape"]].load())))
    by_columns = "pointers" not in parts or indices == parts.get("rows") or shape[0] != n

    def load() -> Any:
        require_room(shape, count)
        others = [own for own, array in arrays.items() if array.size == count and own not in parts.values()]
        if "values" not in parts and others:
            raise InputError(
                f"it is unclear whether {others[0]} holds the values for {indices}. Save the matrix with "
                "scipy.sparse.save_npz."
            )
        values = np.ravel(arrays[parts["values"]].load()) if "values" in parts else np.ones(count)
        starts, places = (_whole_numbers(arrays[own].load()) for own in (pointers, indices))
        base = 1 if starts[0] == 1 else 0  # Fortran, MATLAB and Julia count from 1.
        form = scipy.sparse.csc_array if by_columns else scipy.sparse.csr_array
        if starts[-1] - base != count:
            raise ValueError("the last pointer is not the number of entries")
        return form((values, places - base, starts - base), shape=shape)

    message = f"its arrays {', '.join(parts.values())} make no sparse matrix ({{}}). Save them again."
    return NamedArray(shape, refused_as(message, LookupError, ValueError)(load))


def _whole_numbers(array: Any) -> Any:
    """Return indices as integers. MATLAB stores them as floats."""
    if not np.array_equal(whole := np.ravel(array).astype(np.int64), np.ravel(array)):
        raise ValueError("an index is no whole number")
    return whole


def _listed(parts: dict[str, str], arrays: dict[str, NamedArray], chosen: NamedArray) -> str | None:
    """Describe the arrays if they list the entries of a matrix other than `chosen`, or else return None."""
    if "edges" in parts and len(shape := arrays[parts["edges"]].shape) == 2 and min(shape) == 2:
        return None if arrays[parts["edges"]] is chosen else f"a list of edges, {parts['edges']}"
    if "ptr" in (pointers := parts.get("pointers", "")).lower() and not parts.keys() & {
        "indices",
        "rows",
        "columns",
    }:
        return f"a sparse matrix with the pointers {pointers}"
    if not {"rows", "columns"} <= parts.keys():
        return None
    count = arrays[parts["rows"]].size
    # Arrays called rows and cols may also label a dense matrix.
    are_labels = count in chosen.shape and len(parts) == 2 and "row" in parts["rows"].lower()
    if count < 2 or count != arrays[parts["columns"]].size or are_labels:
        return None
    return f"a sparse matrix as the lists {', '.join(parts.values())}"
