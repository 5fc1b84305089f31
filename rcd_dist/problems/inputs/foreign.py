"""The numbers in the objects of pandas, xarray and NetworkX, none of which is imported here."""

import math
import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np
import scipy.sparse

_REAL = (float, int, numbers.Real, np.bool_, Decimal)  # The first two are only there for speed.


def _is_instance(value: object, package: str, *classes: str) -> bool:
    # If nobody has imported the package, no object of its classes exists.
    module = sys.modules.get(package)
    return module is not None and any(isinstance(value, getattr(module, name, ())) for name in classes)


def is_network(value: object) -> bool:
    """Return whether this is a NetworkX graph of any class."""
    return _is_instance(value, "networkx", "Graph")


def as_pandas(value: Any) -> Any:
    """Return a DataFrame or a Series as it is, and a DataArray as one of them. Otherwise return None."""
    if not hasattr(value, "to_numpy"):  # This is quickest for the usual numbers and arrays.
        return None
    if _is_instance(value, "xarray", "DataArray") and value.ndim in (1, 2):
        return value.to_pandas()
    return value if _is_instance(value, "pandas", "DataFrame", "Series") else None


def network_matrix(graph: Any) -> scipy.sparse.csr_array:
    """Return the adjacency matrix of a NetworkX graph, with a row for each node in the graph's own order.

    Every edge has a stored entry, even if that is 0. A missing weight is 1, and one that is no number is NaN.
    Parallel edges are summed.
    """
    places = {node: place for place, node in enumerate(graph)}
    edges = np.fromiter(
        (
            (places[u], places[v], w if isinstance(w, _REAL) else math.nan)
            for u, v, w in graph.edges(data="weight", default=1)
        ),
        [("u", np.int32), ("v", np.int32), ("weight", np.float64)],
    )
    rows, columns, weights = edges["u"], edges["v"], edges["weight"]
    if not graph.is_directed():
        back = edges[rows != columns]
        rows, columns = np.append(rows, back["v"]), np.append(columns, back["u"])
        weights = np.append(weights, back["weight"])
    return scipy.sparse.csr_array((weights, (rows, columns)), shape=(len(places), len(places)))


def unwrapped(matrix: Any) -> Any:
    """Return a graph, or a DataFrame of one of pandas' own types of number, as a SciPy or NumPy array.

    Anything else is returned as it is.
    """
    if is_network(matrix):
        return network_matrix(matrix)
    if not _is_instance(matrix, "pandas", "DataFrame") or not (types := set(matrix.dtypes)):
        return matrix
    if all(isinstance(fill := getattr(own, "fill_value", None), _REAL) and fill == 0 for own in types):
        return matrix.sparse.to_coo()
    # NumPy would make objects of these, and so forget their precision.
    if all(getattr(own, "numpy_dtype", None) == np.float32 for own in types):
        return matrix.to_numpy(np.float32, na_value=math.nan)
    return matrix
