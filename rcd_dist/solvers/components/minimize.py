"""The methods of `scipy.optimize.minimize`. Each class of problems restates itself as a function of z."""

import importlib
import math
import traceback
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from rcd_dist.base.parameters import OneOf, Parameters
from rcd_dist.errors import InputError
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.problems.base import Evaluation, Structure
from rcd_dist.solvers.base import SMALL_BUFFERS
from rcd_dist.solvers.wrappers import CallbackSolver

_NO_LIMIT = 2**31 - 1
_TINY = 1e-15  # Some methods refuse a tolerance of 0, or never return with it.
_STEP = math.sqrt(np.finfo(float).eps)  # of a forward difference
_MOST_REPEATS, _REPEATS_PER_ENTRY = 500, 50


class _StalledError(Exception):
    """Unwinds SciPy's loop."""


class Method(NamedTuple):
    """What a method takes, and the options that turn off its own stop rules."""

    takes: str  # those of: jac, hess, hessp, bounds, constraints
    needs: str  # those of them that it cannot do without
    squares: int  # about how many n by n arrays it holds
    options: Mapping[str, float]

    def can_take(self, argument: str) -> bool:
        return argument in self.takes.split()


METHODS = {
    "Nelder-Mead": Method("bounds", "", 3, {"xatol": 0, "fatol": 0, "maxfev": _NO_LIMIT}),
    "Powell": Method("bounds", "", 2, {"ftol": 0, "maxfev": _NO_LIMIT}),
    "COBYLA": Method("bounds constraints", "", 12, {"tol": _TINY}),
    "COBYQA": Method("bounds constraints", "", 40, {"final_tr_radius": _TINY, "maxfev": _NO_LIMIT}),
    "CG": Method("jac", "", 0, {"gtol": 0}),
    "BFGS": Method("jac", "", 6, {"gtol": 0}),
    "L-BFGS-B": Method("jac bounds", "", 0, {"ftol": 0, "gtol": 0, "maxfun": _NO_LIMIT}),
    "TNC": Method("jac bounds", "", 0, {"ftol": 0, "gtol": 0, "xtol": 0, "maxfun": _NO_LIMIT}),
    "SLSQP": Method("jac bounds constraints", "", 12, {"ftol": 0}),
    "trust-constr": Method(
        "jac hess hessp bounds constraints", "", 6, {"gtol": 0, "xtol": _TINY, "barrier_tol": _TINY}
    ),
    "Newton-CG": Method("jac hess hessp", "jac", 0, {"xtol": 0}),
    "trust-ncg": Method("jac hess hessp", "jac hessp", 0, {"gtol": 0}),
    "trust-krylov": Method("jac hess hessp", "jac hessp", 2, {"gtol": 0}),
    "trust-exact": Method("jac hess", "jac hess", 6, {"gtol": 0}),
    "dogleg": Method("jac hess", "jac hess", 4, {"gtol": 0}),
}


def _known_method(name: Any) -> str | None:
    """Return SciPy's own spelling of a method, as SciPy takes it in any case."""
    known = next((own for own in METHODS if isinstance(name, str) and own.lower() == name.lower()), None)
    if name is not None and known is None:
        raise ValueError("it is no method of scipy.optimize.minimize")
    return known


class ScipyParameters(Parameters):
    method: Annotated[str | None, BeforeValidator(_known_method), OneOf(METHODS)] = Field(
        None,
        description="by default SciPy's choice: BFGS, or L-BFGS-B with bounds, or SLSQP with a constraint",
    )
    options: dict[str, Any] | None = Field(None, description="the method's options, such as { maxcor = 5 }")


class Minimize(CallbackSolver):
    """Calls `minimize` once. A subclass gives it the objective and the gradient as functions of z."""

    checkpoint_state: ClassVar[tuple[str, ...]] = ()
    variables_per_entry: ClassVar[int] = 1  # the most entries of z for each entry of x
    may_rise = True
    settings: ScipyParameters

    @classmethod
    def method_for(cls, structure: Structure, settings: Any) -> str:
        tags = structure.tags
        is_free = tags.has("no_bounds") is not False and tags.has("no_penalty") is not False
        return settings.method or (
            "SLSQP" if tags.has("linear_constraint") else "BFGS" if is_free else "L-BFGS-B"
        )

    @classmethod
    def objection(cls, structure: Structure, settings: Parameters) -> str | None:
        tags, method = structure.tags, METHODS[name := cls.method_for(structure, settings)]
        if tags.has("linear_constraint") and not method.can_take("constraints"):
            return f"{name} takes no constraint"
        if tags.has("no_bounds") is False and not method.can_take("bounds"):
            return f"{name} takes no bounds"
        if tags.has("no_penalty") is False and not method.can_take("bounds"):
            return f"{name} needs a smooth objective"
        return None

    @classmethod
    def working_memory(cls, structure: Structure, settings: Any) -> int:
        is_smooth = structure.tags.has("no_penalty") is not False
        is_known = settings.method or structure.tags.has("no_bounds") is not None
        squares = METHODS[cls.method_for(structure, settings)].squares if is_known else 0
        share = 1 if is_smooth else cls.variables_per_entry
        vectors = share * (68 + squares * share * structure.n)
        return structure.working_bytes((vectors, vectors)) + SMALL_BUFFERS

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._name = self.method_for(self.problem.structure, settings)
        self._method, self._hessian_step = METHODS[self._name], _STEP
        self._latest: tuple[Vector, Evaluation, tuple[str, ...]] = np.empty(0), start, ()
        self._base = np.empty(0), np.empty(0)  # the z of the latest Hessian product, and its gradient
        count = self.problem.product_count
        count.nfev = count.njev = 0.0
        with compile_time:  # The import is slow, so it counts as setup time.
            importlib.import_module("scipy.optimize")

    @abstractmethod
    def _restate(self) -> dict[str, Any]:
        """Choose the variables z. Return the start as `x0`, and any other arguments of `minimize`."""

    @abstractmethod
    def _value(self, point: Any, z: Vector) -> float: ...

    @abstractmethod
    def _gradient(self, point: Any) -> Vector: ...

    def _to_x(self, z: Vector) -> Vector:
        return z

    def _point_for(self, count: str, z: Vector) -> Evaluation:
        """Return the point for one evaluation. A value and a gradient at the same z share their work."""
        latest, point, served = self._latest
        if count in served or not np.array_equal(z, latest):
            latest, served = np.array(z, np.float64), ()
            point = self.problem.at(self._to_x(latest))
        self._latest = latest, point, (*served, count)
        if not self.problem.counts_evaluations:
            vars(self.problem.product_count)[count] += 1
        return point

    def _fun(self, z: Vector) -> float:
        return self._value(self._point_for("nfev", z), z)

    def _jac(self, z: Vector) -> Vector:
        return self._gradient(self._point_for("njev", z))

    def _hessp(self, z: Vector, p: Vector) -> Vector:
        """Return a difference of gradients, for a problem that has no Hessian of its own."""
        if not np.array_equal(z, self._base[0]):
            self._base = z.copy(), self._jac(z)
        step = (
            self._hessian_step
            * (1 + math.sqrt(dot(self._base[0], self._base[0])))
            / (float(np.linalg.norm(p)) or 1.0)
        )
        return (self._jac(z + step * p) - self._base[1]) / step

    def _arguments(self) -> dict[str, Any]:
        method, given = self._method, {"jac": self._jac, **self._restate()}
        needs = method.needs.split()
        if "jac" in needs and not callable(given["jac"]):
            given["jac"] = self._jac
        product = given.get("hessp", self._hessp)
        if "hess" in given:
            given.pop("hessp", None)
        elif "hessp" in needs:
            given["hessp"] = product
        elif "hess" in needs:
            given["hess"] = lambda z: _symmetric_part([product(z, unit) for unit in np.eye(z.size)])
        return {key: own for key, own in given.items() if key == "x0" or method.can_take(key)}

    def run(self, callback: Callable[..., None]) -> Vector:
        from scipy.optimize import OptimizeWarning, minimize

        arguments, last, repeats = self._arguments(), self.x, 0

        def report(z: Vector, *_: object) -> None:
            # With their own rules turned off, some methods go on for ever at a point that they cannot leave.
            nonlocal last, repeats
            if z.size < arguments["x0"].size:  # COBYLA leaves out the variables that their bounds fix.
                free, z, bounds = z, arguments["x0"].copy(), arguments["bounds"]
                z[np.sort(np.argsort(bounds.lb - bounds.ub)[: free.size])] = free
            callback(x := self._to_x(z))
            last, repeats = x.copy(), repeats + 1 if np.array_equal(x, last) else 0
            if repeats > _MOST_REPEATS + _REPEATS_PER_ENTRY * x.size:
                raise _StalledError

        limit = {} if self._name == "TNC" else {"maxiter": _NO_LIMIT}
        options = limit | {**self._method.options, **(self.settings.options or {})}
        # The status tells how a run went, so SciPy and NumPy need not warn.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            for category in (RuntimeWarning, UserWarning):
                warnings.simplefilter("ignore", category)
            warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
            try:
                found = minimize(
                    self._fun,
                    method=self._name,
                    callback=report,
                    options=options,
                    **arguments,
                )
            except _StalledError:
                self.problem.solver_log.stall = f"x has not changed in {repeats:,} iterations"
                return last
            except (ArithmeticError, RuntimeError, ValueError) as error:
                if not (self.problem.product_count.nfev and _is_scipys_own(error)):
                    raise
                self.problem.solver_log.stall = f"{self._name} gave up: {str(error).rstrip('.')}"
                return last
            except OptimizeWarning as warning:
                raise InputError(f"{warning}. See scipy.optimize.show_options for {self._name}'s.") from None
        return self._to_x(found.x)

    def solution(self) -> Vector:
        """Some methods meet the constraints only in the limit. Their nearest feasible point counts."""
        x = self.reported_x
        return self.problem.made_feasible(x) if np.isfinite(x).all() else x

    def picked_name(self) -> str:
        return self._name


def _is_scipys_own(error: Exception) -> bool:
    """Return whether an error from `minimize` has come from none of the functions that we gave it."""
    _, *frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    return not any(frame.f_globals.get("__name__", "").startswith("rcd_dist.") for frame in frames)


def _symmetric_part(columns: list[Vector]) -> Vector:
    matrix = np.array(columns)
    return (matrix + matrix.T) / 2
