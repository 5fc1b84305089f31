"""The base class of a user's own problem, which is neither an EiCP nor a composite problem."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment, BaseProblem, Measures
from rcd_dist.problems.inputs.layouts import LayoutKind
from rcd_dist.problems.tags import CLASSES, NO_TAGS, Tags

_OPTIONAL_METHODS = ("objective", "gradient")  # To define one is to declare the capability of that name.


class CustomStructure(NamedTuple):
    """The `Structure` of a `Problem`."""

    n: int
    nbytes: int
    declared: Tags

    @property
    def family(self) -> None:
        return None

    @property
    def tags(self) -> Tags:
        return self.declared

    def with_tags(self, tags: Tags) -> CustomStructure:
        return self._replace(declared=self.declared | tags)

    def working_bytes(self, vectors: tuple[int, int]) -> int:
        return 8 * self.n * (vectors[0] + 4)

    def most_layout_bytes(self, kind: LayoutKind) -> int:
        return 0


class Problem(BaseProblem):
    """The base class of a problem with its own residual.

    A subclass sets `n` and defines `residual`. With `objective` and `gradient` too, the solvers "auto" and
    "pgd" solve it. Otherwise it takes a solver of yours, whose `Needs` it must meet. Each method gets its own
    copy of x. To use the class in a workflow, return it from a `ProblemKind` whose `family` is this class.

    Attributes
    ----------
    n : int
        The length of x.
    tags : Tags
        Optional: further capabilities, the metrics and the reported quantity. Set it in the class. Tags that
        the constructor sets are added to those, to settle the capabilities that the class leaves unknown.

    Examples
    --------
    The nearest point to (1, -2) with x ≥ 0:

    >>> import numpy as np
    >>> import rcd_dist
    >>> from rcd_dist.plugin import Problem
    >>> class Nearest(Problem):
    ...     n, target = 2, np.array([1.0, -2.0])
    ...
    ...     def objective(self, x):
    ...         return np.sum((x - self.target) ** 2) / 2
    ...
    ...     def gradient(self, x):
    ...         return x - self.target
    ...
    ...     def project(self, x):
    ...         return np.maximum(x, 0)
    ...
    ...     def residual(self, x):
    ...         return np.abs(np.minimum(x, self.gradient(x))).max()
    >>> rcd_dist.solve(Nearest()).x.round(3).tolist()
    [1.0, 0.0]
    """

    tags = NO_TAGS
    nnz = 0
    counts_evaluations = True

    def __init_subclass__(cls) -> None:
        _checked_tags(cls, cls.tags)
        for name in vars(cls):
            _require_free(cls, name)

    def __setattr__(self, name: str, value: object) -> None:
        _require_free(type(self), name)
        super().__setattr__(name, value)

    @abstractmethod
    def residual(self, x: Vector) -> float:
        """Return how far x is from a solution. A run has converged once this is at most ``tol``.

        Parameters
        ----------
        x : numpy.ndarray, shape (n,)
            A feasible point.

        Returns
        -------
        float
            A number that is 0 at the solutions, and positive elsewhere.
        """

    def objective(self, x: Vector) -> float:
        """Return the value to minimise, with any penalty.

        Parameters
        ----------
        x : numpy.ndarray, shape (n,)
            A feasible point.

        Returns
        -------
        float
            By default the residual.
        """
        return self.residual(x)

    def gradient(self, x: Vector) -> ArrayLike:
        """Return the gradient of the objective's smooth part.

        Parameters
        ----------
        x : numpy.ndarray, shape (n,)
            A feasible point.

        Returns
        -------
        array_like, shape (n,)
            The gradient. By default there is none, and this raises `InputError`.
        """
        raise InputError(f"{definition_of(type(self))}: this problem has no gradient. Define that method.")

    def project(self, x: Vector) -> ArrayLike:
        """Return the feasible point nearest to x. Start points and solvers' results go through this.

        Parameters
        ----------
        x : numpy.ndarray, shape (n,)
            Any point.

        Returns
        -------
        array_like, shape (n,)
            By default x, so that every point is feasible.
        """
        return x

    def prox(self, v: ArrayLike, step: float = 1.0) -> Vector:
        """Return the feasible z that minimises ‖z - v‖² / 2 + step·h(z), for the objective's penalty h.

        Parameters
        ----------
        v : array_like, shape (n,)
            Any point.
        step : float, default 1.0
            A positive step length.

        Returns
        -------
        numpy.ndarray, shape (n,)
            By default ``project(v)``. Override this if the objective has a nonsmooth part.
        """
        return _vector(self.project, self.as_point(v))

    @functools.cached_property
    def structure(self) -> CustomStructure:  # type: ignore[override]
        """The size and the tags, which is what a solver sees when it is asked whether it fits."""
        if not (isinstance(n := getattr(self, "n", None), int | np.integer) and n >= 1):
            raise InputError(f"{definition_of(type(self))}: its n is {n!r}. Set n to the length of x.")
        tags = _checked_tags(type(self), type(self).tags) | _checked_tags(type(self), self.tags)
        return CustomStructure(int(n), _array_bytes(self.attributes_to_copy()), tags)

    def attributes_to_copy(self) -> dict[str, Any]:
        """Return the attributes of the instance, and those of its classes that may hold arrays."""
        shared = {name: own for cls in reversed(type(self).__mro__) for name, own in vars(cls).items()}
        return {name: own for name, own in shared.items() if _array_bytes(own)} | vars(self)

    def at(self, x: ArrayLike) -> CustomPoint:
        """Evaluate the problem at a point.

        Parameters
        ----------
        x : array_like, shape (n,)
            The point. It may be used without a copy, so do not change it while you use the result.

        Returns
        -------
        object
            It has the methods `objective`, `gradient` and `residual`, which take no arguments.
        """
        return CustomPoint(self, self.as_point(x))

    def violation(self, x: Vector, tolerance: float) -> str:
        distance = np.abs(self.made_feasible(x) - x).max()
        return f"it is {distance:.3g} from its projection" if distance > tolerance * np.abs(x).max() else ""

    def made_feasible(self, x: Vector) -> Vector:
        return _vector(self.project, x)

    def assess(self, point: Any, measures: Measures, iterations: int, tol: float | None) -> Assessment:
        return Assessment()  # We know nothing of the problem besides its residual.

    def objective_rounding(self, point: Any) -> float:
        return math.inf

    def entries_per_product(self) -> None:
        return None

    def _named_start(self, start: str, random: np.random.Generator) -> Vector:
        x = np.zeros(self.n)
        if start == "random":
            x = random.uniform(-1, 1, self.n)
        elif start == "uniform":
            x += 1 / self.n
        elif start == "vertex":
            x[random.integers(self.n)] = 1
        return self.made_feasible(x)

    def _given_start(self, x: Vector) -> Vector:
        return self.made_feasible(x)


class CustomPoint:
    """A `Problem` at the point x. It checks what the user's methods return."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        self.problem, self.x = problem, x

    def objective(self) -> float:
        self.problem.product_count.nfev += 1
        return _number(self.problem.objective, self.x)

    def gradient(self) -> Vector:
        self.problem.product_count.njev += 1
        return _vector(self.problem.gradient, self.x)

    def residual(self) -> float:
        if (residual := _number(self.problem.residual, self.x)) < 0:
            place = definition_of(self.problem.residual)
            raise InputError(
                f"{place}: the residual is {residual:.3g}. Return a norm, which is never negative."
            )
        return residual

    def measures(self) -> Measures:
        return Measures(self.objective(), math.nan, self.residual(), math.nan)


# The driver relies on these, so a subclass must leave them alone.
_TAKEN_NAMES = {name for name in dir(Problem) if not name.startswith(("__", "_abc"))} - {
    *("residual", "objective", "gradient", "project", "prox", "tags", "nnz", "usual_start", "vertices")
}


def _require_free(problem: type[Problem], name: str) -> None:
    if name in _TAKEN_NAMES:
        raise InputError(f"{problem.__name__}: every Problem uses the name {name!r} already. Rename yours.")


def _array_bytes(value: object) -> int:
    """Return the memory of the NumPy and SciPy arrays in a value, also within lists, tuples and dicts."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if scipy.sparse.issparse(value):
        return _array_bytes(list(vars(value).values()))
    items = value.values() if type(value) is dict else value if isinstance(value, list | tuple) else ()
    return sum(map(_array_bytes, items))


def planned_structure(problem: type[Problem], n: int, nbytes: int) -> CustomStructure:
    """Return what the class alone tells of its problems."""
    return CustomStructure(n, nbytes, _checked_tags(problem, problem.tags))


def _checked_tags(problem: type[Problem], tags: object) -> Tags:
    """Return the tags with the capabilities that the class's methods give it."""
    if not isinstance(tags, Tags):
        raise InputError(f"the tags of {problem.__name__} must be an rcd_dist.plugin.Tags.")
    if tags.quantity == "eigenvalue" or any(tags.has(name) is not False for name in CLASSES):
        raise InputError(
            f"the tags of {problem.__name__} are those of an EiCP or a Composite, or of a function. Use that."
        )
    defined = {name: getattr(problem, name) is not getattr(Problem, name) for name in _OPTIONAL_METHODS}
    if missing := [name for name in _OPTIONAL_METHODS if tags.has(name) and not defined[name]]:
        raise InputError(f"the tags of {problem.__name__} claim the method {missing[0]}. Define it.")
    is_free = problem.project is Problem.project and problem.prox is Problem.prox
    free = dict.fromkeys(("unconstrained", "no_bounds", "no_penalty") if is_free else (), True)
    return Tags(prox=True, **defined, **free) | tags  # type: ignore[arg-type]


def _number(method: Callable[[Vector], Any], x: Vector) -> float:
    if not np.isfinite(x).all():  # The run has diverged, and the user's code need not cope with that.
        return math.nan
    value = np.asarray(method(x.copy()))
    if value.ndim or value.dtype.kind not in "iuf":
        raise InputError(
            f"{definition_of(method)}: it returned {value.tolist()!r:.60}. Return one real number."
        )
    return float(value)


def _vector(method: Callable[[Vector], Any], x: Vector) -> Vector:
    value = np.asarray(method(x.copy()))
    if value.shape != x.shape or value.dtype.kind not in "iuf":
        raise InputError(
            f"{definition_of(method)}: it returned {value.dtype} values in the shape {value.shape}. "
            f"Return real ones in the shape {x.shape}."
        )
    return value.astype(np.float64)  # This is a copy, as the method may use its array again.
