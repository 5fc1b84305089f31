"""The interface through which the driver and the solvers use any problem."""

from __future__ import annotations

import copy
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, Literal, NamedTuple, Protocol, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError, at, unknown
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Vector
from rcd_dist.problems.inputs.label_order import LabelOrder, common_order, vector_order
from rcd_dist.problems.inputs.layouts import Layout, LayoutKind
from rcd_dist.problems.inputs.sparse import refuse_masked
from rcd_dist.problems.inputs.vectors import finite_vector
from rcd_dist.problems.product_count import ProductCount
from rcd_dist.problems.solver_log import SolverLog
from rcd_dist.problems.tags import Tags

# The built-in families: the EiCP, and composite problems without or with a'x = b. Bounds do not count.
Family = Literal["eicp", "unconstrained", "constrained"]
Start = Literal["random", "uniform", "vertex", "zero", "x0"]
StartLike: TypeAlias = Start | ArrayLike
"""The name of a rule that chooses the start point, or the point itself."""


class Measures(NamedTuple):
    """The quantities that a run evaluates at a point. The eigenvalue is NaN outside the EiCP."""

    objective: float
    eigenvalue: float
    residual: float
    uncertainty: float  # an estimate of the eigenvalue's error, derived from the residual
    gradient: Vector = NO_VECTOR  # kept where the residual needed it, so that it is not computed twice


class Assessment(NamedTuple):
    """The outcome of checking a run's last point for faults that a small residual does not rule out."""

    objective_error: float = math.nan
    doubt: str = ""  # a warning for the run's message
    better: Vector | None = None  # a point whose objective is clearly lower
    # The status in place of "converged", if the residual has no meaning at this point.
    status: Literal["diverged", "small_change"] | None = None
    # Why the check was not made. Its warning is then no evidence against the point.
    skipped: Literal["", "memory"] = ""
    # The point is a solution all the same. The warning is about its digits, or about a better solution.
    is_solution: bool = False

    @property
    def refutes(self) -> bool:
        """Whether the warning is evidence that the point does not solve the problem."""
        return bool(self.doubt) and not (self.skipped or self.is_solution)


class Structure(Protocol):
    """A problem's size and tags, which a sweep can plan with before it loads any matrix."""

    @property
    def family(self) -> Family | None:
        """None for a problem of a user's own class."""

    @property
    def tags(self) -> Tags: ...

    def with_tags(self, tags: Tags) -> Structure:
        """Return this structure with what `tags` states besides."""

    @property
    def n(self) -> int: ...

    @property
    def nbytes(self) -> int:
        """The memory that the problem's matrices take."""

    def working_bytes(self, vectors: tuple[int, int]) -> int:
        """Return the memory for a solver's vectors and for one evaluation of the problem.

        `vectors` is the solver's number of vectors of length n: in general, and for an EiCP with a B.
        """

    def most_layout_bytes(self, kind: LayoutKind) -> int:
        """Return an upper bound on the memory that this matrix layout takes."""


class Evaluation(Protocol):
    """A problem evaluated at the point x, as `BaseProblem.at` returns it."""

    problem: Any
    x: Vector

    def objective(self) -> float: ...

    def gradient(self) -> Vector: ...

    def residual(self) -> float: ...

    def measures(self) -> Measures: ...


class BaseProblem(ABC):
    """Base class of `EiCP`, `Composite` and the `Problem` that users extend."""

    n: int
    nnz: int
    structure: Structure
    usual_start: Start = "random"
    # The names of the measures that a trace has besides the objective and the residual.
    extra_measures: tuple[str, ...] = ()
    shift = 0.0  # Only an EiCP has a nonzero one.
    has_objective = True  # If False, the objective is NaN at every point.
    traces_eigenvalue = False  # True if a trace needs the eigenvalue, as the objective does not give it
    is_reformulation = False  # True if its points report the measures of another problem
    counts_evaluations = False  # True if its points add to `nfev` and `njev`
    is_private = False  # True in a copy that belongs to one run
    product_count = ProductCount(None)  # Outside a run, nothing reads it.
    solver_log = SolverLog()  # likewise
    # What a built-in solver keeps for the next run of a path. It may be lost, so it must change no result.
    path_memo: dict[Any, Any] | None = None
    watcher: ProductCount | None = None  # In a plug-in's copy, the count to tell if the matrix is taken.
    label_order: LabelOrder | None = None  # of the entries of x, if an input has labels for them

    @abstractmethod
    def at(self, x: ArrayLike) -> Evaluation:
        """Return the problem evaluated at x. The result may share x, so do not change x while using it."""

    @abstractmethod
    def prox(self, v: ArrayLike, step: float = 1.0) -> Vector:
        """Return the feasible z that minimises ‖z - v‖² / 2 + step·h(z), where h is the penalty, if any."""

    @abstractmethod
    def violation(self, x: Vector, tolerance: float) -> str:
        """Describe how a finite x breaks the constraints, or return "" if it does not.

        A violation counts only if it exceeds `tolerance`, relative to the size of x.
        """

    @abstractmethod
    def made_feasible(self, x: Vector) -> Vector:
        """Return x itself if it is feasible up to rounding, and otherwise a feasible point near it."""

    @abstractmethod
    def assess(self, point: Any, measures: Measures, iterations: int, tol: float | None) -> Assessment:
        """Check a run's last point. `tol` is the tolerance that it has met, or None if it has met none."""

    def least_residual(self, x: Vector, gradient: Vector) -> float:
        """Return a lower bound on the residual at x that takes no evaluation."""
        return 0.0

    def assess_globally(self, point: Any, iterations: int, tol: float) -> Assessment:
        """Check that a solution is the best one, on a problem where that can be decided."""
        return Assessment()

    @abstractmethod
    def objective_rounding(self, point: Any) -> float:
        """Return how far rounding alone can move the objective at this point."""

    @abstractmethod
    def entries_per_product(self) -> int | None:
        """Return the number of matrix entries that one product reads, or None if there is no matrix."""

    def with_product_count(self, traced: Collection[str] = ()) -> Self:
        """Return this problem with a new count of products and a new log, for one run. The arrays are shared.

        `traced` are the names that the run's trace has already.
        """
        if self.watcher:  # A plug-in starts a run within its own, whose count would miss these products.
            self.watcher.is_bypassed = True
        counted, count = copy.copy(self), ProductCount(self.entries_per_product())
        if self.counts_evaluations:
            count.nfev = count.njev = 0.0
        vars(counted).update(product_count=count, solver_log=SolverLog(traced))  # A `Problem` may be frozen.
        return counted

    def extra_measures_at(self, point: Any, measures: Measures) -> dict[str, float]:
        """Return those of `extra_measures` that are defined for this problem."""
        return {}

    def declared_metrics(self) -> dict[str, Callable[[Vector, BaseProblem], float]]:
        """Return the metrics that the tags name, as functions of x and the problem."""
        if missing := [name for name in self.structure.tags.metrics if not hasattr(self, name)]:
            raise InputError(f"{type(self).__name__} has no method for its metric {missing[0]!r}. Define it.")
        return {name: functools.partial(_call_method, name) for name in self.structure.tags.metrics}

    def vertices(self, x: ArrayLike) -> list[Any]:
        """Return the labels of the vertices that x stands for, in a problem with that capability."""
        raise InputError(f"{type(self).__name__} is no problem on a graph, so it has no vertices.")

    def may_be_unbounded(self) -> bool:
        """Return whether `finds_ray` is worth calling."""
        return False

    def is_far_below_scale(self, objective: float) -> bool:
        """Return whether this objective is so low that the run is probably following a ray."""
        return False

    def finds_ray(self, x: Vector, most_products: int) -> bool:
        """Return whether a feasible ray from x is found along which the objective falls without bound.

        `most_products` limits the conjugate gradient steps of the search, each a matrix-vector product.
        """
        return False

    def with_layout(self, kind: LayoutKind, reserved_bytes: int) -> tuple[Self, list[Layout]]:
        """Return this problem with faster copies of its matrices, and those copies.

        No copy is made unless it is faster and leaves `reserved_bytes` of memory for the run.
        """
        return self, []

    @abstractmethod
    def _named_start(self, start: str, random: np.random.Generator) -> Vector:
        """Return the start point that the rule `start`, one of `Start`, chooses."""

    @abstractmethod
    def _given_start(self, x: Vector) -> Vector:
        """Return a feasible start point made from the user's vector x, which may be overwritten."""

    def start_point(self, seed: int, start: StartLike | None = None) -> Vector:
        """Return a feasible start point, from a rule's name or a vector. None stands for `usual_start`."""
        start = self.usual_start if start is None else start
        if not isinstance(start, str):
            common_order(self.label_order, vector_order("start", start))
            with at("start"):
                return self._given_start(finite_vector(start, self.n))
        if start not in get_args(Start):
            raise InputError(f"{unknown('start', start, get_args(Start))} Or pass the point as an array.")
        if start == "x0":
            if (x0 := getattr(self, "x0", None)) is None:
                raise InputError('start = "x0" is for a problem that has a point x0. Choose another start.')
            return self._given_start(finite_vector(x0, self.n))
        return self._named_start(start, np.random.default_rng(seed))

    def evaluate_start(self, x: Vector) -> Evaluation:
        """Evaluate the problem at a run's start point.

        The run must continue with the result's `problem`, as an EiCP may need a larger shift for this start.
        """
        return self.at(x)

    def reformulation(self) -> BaseProblem | None:
        """Return the problem that solvers get in place of this one, if there is one.

        This one then has the methods `lift` and `restrict`, which map points to that problem and back.
        """
        return None

    def with_shift(self, shift: float) -> Self:
        """Return this problem with the given shift. The arrays are shared."""
        if shift == self.shift:
            return self
        shifted = copy.copy(self)
        shifted.shift = shift
        return shifted

    def as_point(self, x: Any) -> Vector:
        """Return x as a contiguous float64 vector of length n, as the kernels check no bounds."""
        vector: Vector = x
        if not (type(x) is np.ndarray and x.dtype == np.float64 and x.flags.carray):  # np.require is slow.
            refuse_masked(x)
            common_order(self.label_order, vector_order("x", x))
            vector = np.require(x, np.float64, ["C", "A", "W", "E"])
        if vector.shape != (self.n,):
            raise InputError(f"a point of this problem has the shape ({self.n},), not {vector.shape}.")
        return vector


def _call_method(name: str, x: Vector, problem: BaseProblem) -> Any:
    return getattr(problem, name)(x)
