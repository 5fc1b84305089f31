"""Problems that ask for a set of a graph's vertices, as quadratic programs with the same optimum."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError, at
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.composite.smooth import Quadratic
from rcd_dist.problems.inputs.adjacency import graph_matrix
from rcd_dist.problems.inputs.label_order import LabelOrder, common_order, square_order, vector_order
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.sparse import MatrixLike, to_scipy
from rcd_dist.problems.inputs.symmetric import SquareMatrix, Symmetrize
from rcd_dist.problems.inputs.vectors import finite_vector, require_length
from rcd_dist.problems.tags import Tags


class GraphProblem(Composite):
    """Minimise -x'(A + loading I)x over 0 <= x <= upper with Σx = total, for the adjacency matrix A.

    Every nonzero off the diagonal of the given matrix is an edge of weight 1.
    """

    tags: ClassVar[Tags]

    def __init__(
        self,
        graph: SquareMatrix,
        order: LabelOrder | None,
        labels: Iterable[Any] | None,
        loading: float,
        upper: float,
        total: float,
    ) -> None:
        n, edges = (
            graph.facts.n,
            to_scipy(graph.csr._replace(data=np.ones(graph.facts.nnz)), graph.facts.shape),
        )
        self._labels: Any = graph.labels or range(graph.first_node, graph.first_node + n)
        if labels is not None:
            self._labels = [own.item() if isinstance(own, np.generic) else own for own in labels]
            with at("labels"):
                require_length(len(self._labels), n)
            order = common_order(order if graph.labels else None, LabelOrder("labels", self._labels))
        Q = -2 * (edges + scipy.sparse.diags_array(loading - edges.diagonal()))
        super().__init__(Quadratic(Q), Penalty(lower=0.0, upper=upper), (1.0, total))
        self.label_order, self.structure = order, self.structure.with_tags(self.tags)

    @abstractmethod
    def _rows(self, x: Vector) -> NDArray[np.intp]:
        """Return the rows of the vertices that x stands for."""

    def vertices(self, x: ArrayLike) -> list[Any]:
        """Return the labels of the vertices that x stands for, in the order of their rows."""
        common_order(self.label_order, vector_order("x", x))
        with at("x"):
            x = finite_vector(x, self.n)
        if isinstance(labels := self._labels, Labels):
            labels = list(labels)
        return [labels[row] for row in np.sort(self._rows(x))]


def _counting(metric: str, meaning: str) -> Tags:
    """Return the tags of a problem whose published optima are counts, and not objectives."""
    return Tags(vertices=True, quantity=metric, better="higher", metrics={metric: meaning})


class MaxClique(GraphProblem):
    tags = _counting("clique_size", "the number of `vertices`, which form a clique")

    def _rows(self, x: Vector) -> NDArray[np.intp]:
        (indptr, indices, _), clique, candidates = self.smooth.model.columns, [], np.flatnonzero(x > 0)
        while candidates.size:
            clique.append(row := int(candidates[x[candidates].argmax()]))
            neighbours = indices[indptr[row] : indptr[row + 1]]
            candidates = np.intersect1d(candidates[candidates != row], neighbours, assume_unique=True)
        return np.array(clique, np.intp)

    def clique_size(self, x: Vector) -> int:
        return self._rows(x).size


class DensestSubgraph(GraphProblem):
    tags = _counting("edges", "the number of edges among `vertices`")

    def _rows(self, x: Vector) -> NDArray[np.intp]:
        k = round(self.b)
        candidates = np.flatnonzero(x >= np.partition(x, -k)[-k])
        return candidates[np.argsort(-x[candidates], kind="stable")[:k]]

    def edges(self, x: Vector) -> int:
        rows, Q = self._rows(x), to_scipy(self.smooth.model.columns, (self.n, self.n))
        return int(Q[rows][:, rows].nnz - rows.size) // 2


class _Size(Parameters):
    k: int = Field(ge=1)


def require_vertices(k: int, n: int) -> None:
    if k > n:
        raise InputError(f"k = {k:,}, but the graph has only {n:,} vertices. Choose a smaller k.")


def max_clique(
    A: MatrixLike, *, labels: Iterable[Any] | None = None, symmetrize: Symmetrize | None = None
) -> Composite:
    """Return the problem of finding a graph's largest clique, as a quadratic on the simplex.

    For the adjacency matrix A, the problem is::

        minimise -xᵀ(A + ½I)x   subject to x ≥ 0 and Σ xᵢ = 1.

    Its local minima are the maximal cliques. One of k vertices has the objective -1 + 1/(2k). Most solvers
    end at the first that they meet, and "search" looks for the largest.

    A result's ``vertices`` are always a clique: they are taken in the order of falling xᵢ > 0, each only if
    it is adjacent to all before it. The metric ``clique_size`` is their number.

    Parameters
    ----------
    A : array_like, SciPy sparse array or matrix, DataFrame or NetworkX graph
        The graph, whose weights and loops are ignored. In a square matrix, each nonzero off the diagonal is
        an edge, and a stored zero is none.
    labels : iterable of length n, optional
        The names of the vertices, such as those from `load_labels`. By default they are those of a DataFrame
        or a NetworkX graph, and otherwise count from 0.
    symmetrize : {"mean", "max"}, optional
        Accept a directed graph, by joining two vertices that have an edge in either direction. Both values
        do the same.

    Returns
    -------
    Composite
        The problem, to pass to `solve`. Its method ``vertices(x)`` gives the clique for any x.

    Raises
    ------
    InputError
        If `A` is directed or no finite square matrix, or `labels` has the wrong length.

    Examples
    --------
    A triangle with a tail:

    >>> import rcd_dist
    >>> A = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
    >>> result = rcd_dist.solve(rcd_dist.max_clique(A, labels="abcd"), "search", max_iter=5)
    >>> result.vertices, result.metrics
    (['a', 'b', 'c'], {'clique_size': 3.0})
    """
    with at("A"):
        graph = graph_matrix(A, symmetrize)
    return MaxClique(graph, square_order("A", A, graph.labels), labels, 0.5, np.inf, 1.0)


def densest_subgraph(
    A: MatrixLike, k: int, *, labels: Iterable[Any] | None = None, symmetrize: Symmetrize | None = None
) -> Composite:
    """Return the problem of finding the k vertices with the most edges among them, as a quadratic.

    For the adjacency matrix A, the problem is::

        minimise -xᵀ(A + I)x   subject to 0 ≤ x ≤ 1 and Σ xᵢ = k.

    It has a minimiser with only zeros and ones. If e edges join the ones, the objective there is -2e - k.

    A result's ``vertices`` are those of the k largest xᵢ. The metric ``edges`` counts the graph's edges among
    them.

    Parameters
    ----------
    A : array_like, SciPy sparse array or matrix, DataFrame or NetworkX graph
        The graph, whose weights and loops are ignored. In a square matrix, each nonzero off the diagonal is
        an edge, and a stored zero is none.
    k : int
        The number of vertices to choose, from 1 to n.
    labels : iterable of length n, optional
        The names of the vertices, such as those from `load_labels`. By default they are those of a DataFrame
        or a NetworkX graph, and otherwise count from 0.
    symmetrize : {"mean", "max"}, optional
        Accept a directed graph, by joining two vertices that have an edge in either direction. Both values
        do the same.

    Returns
    -------
    Composite
        The problem, to pass to `solve`. Its method ``vertices(x)`` gives the vertices for any x.

    Raises
    ------
    InputError
        If `A` is directed or no finite square matrix, `k` is out of range, or `labels` has the wrong length.

    Examples
    --------
    A triangle with a tail:

    >>> import rcd_dist
    >>> A = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
    >>> result = rcd_dist.solve(rcd_dist.densest_subgraph(A, 3), "search", max_iter=5)
    >>> result.vertices, result.metrics
    ([0, 1, 2], {'edges': 3.0})
    """
    with at("A"):
        graph = graph_matrix(A, symmetrize)
    require_vertices(k := _Size.parse({"k": k}).k, graph.facts.n)
    return DensestSubgraph(graph, square_order("A", A, graph.labels), labels, 1.0, 1.0, k)
