"""What `PairSolver` and `CoordinateSolver` share: a built-in loop, which they give their rules and draws."""

import functools
import keyword
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.kernels.rules import Move
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.kernels.runtime.deadline import ENTRIES_PER_CALL
from rcd_dist.problems.base import Evaluation, Measures, Structure
from rcd_dist.solvers.base import NEGLIGIBLE_VIOLATION, RULES, Solver, ThreadedParameters
from rcd_dist.solvers.components.coordinate_loop import CoordinateLoop
from rcd_dist.solvers.components.sampling import ROWS_PER_CALL
from rcd_dist.solvers.dispatch import create_solver
from rcd_dist.solvers.rules.compiling import blame, compile_rules, data_class
from rcd_dist.solvers.rules.drawing import checked_batches

_BYTES_PER_DRAWN_INDEX = 24  # An int64, and the temporary arrays of a typical `draw`.
_CALIBRATION_GROWTH = 4
_HINT_MARGIN = 2  # A calibrated hint is this much below the residual, as their ratio drifts.


class RuleSolver(Solver):
    """A subclass names the built-in method whose loop it uses, and how many coordinates a step moves."""

    parameters: ClassVar[type[Parameters]] = ThreadedParameters
    calling_convention = RULES
    arrays: ClassVar[Sequence[str]] = ()
    candidates: int | None = None

    _built_in: ClassVar[type[Solver]]
    _width: ClassVar[int]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(cls.arrays, str):
            raise InputError(f'arrays is a tuple. Write arrays = ("{cls.arrays}",).')
        if cls.parameters is Parameters:
            cls.parameters = ThreadedParameters
        elif not issubclass(cls.parameters, ThreadedParameters):
            # With this name and module, pickle finds the class again.
            place = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.parameters"}
            cls.parameters = type(cls.parameters.__name__, (cls.parameters, ThreadedParameters), place)

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        self.problem, self.settings, self.random = start.problem, settings, random
        self._start_loop(start)
        self._longest_row = 1 if is_built_in(self.draw) else max(self._loop.longest_row(), 1)
        self._hint_factor, self._next_calibration = 1.0, _CALIBRATION_GROWTH

    def _start_loop(self, start: Evaluation) -> None:
        loop = create_solver(self._built_in, start, _defaults(self._built_in), self.random, self.stop_rules)
        self._loop = cast(CoordinateLoop, loop)
        # The loop has read its own settings. A checkpoint can refer to the run's, but could not save those.
        self._loop.settings = self.settings

    @abstractmethod
    def draw(self, count: int) -> ArrayLike:
        """Return the coordinates of `count` steps or candidates."""

    @staticmethod
    def step(move: Move, data: Any) -> float:
        """Return how far to step. Replace this by a static method that numba can compile.

        Parameters
        ----------
        move : Move
            The coordinates, the derivatives, the feasible range and the built-in steps.
        data : tuple
            It has the solver's numeric settings and its `arrays` as attributes.

        Returns
        -------
        float
            The change of x_i, which is then clipped to the feasible range. By default ``move.exact``.
        """
        return move.exact

    @staticmethod
    def score(move: Move, data: Any) -> float:
        """Return the merit of a candidate. Replace this like `step`, and set `candidates`.

        Parameters
        ----------
        move : Move
            The candidate.
        data : tuple
            As in `step`.

        Returns
        -------
        float
            The step is taken on the candidate with the highest score, or on the first of several such.
        """
        return 0.0

    @property
    def x(self) -> Vector:
        """The iterate. It is read-only, because the loop's running sums depend on it, but can be replaced."""
        view: Vector = self._loop.x.view()
        view.flags.writeable = False
        return view

    @x.setter
    def x(self, value: ArrayLike) -> None:
        x = self.problem.as_point(value).copy()
        if not np.isfinite(x).all():
            self.diverged = True
            return
        if violation := self.problem.violation(x, NEGLIGIBLE_VIOLATION):
            raise InputError(f"the new x is infeasible: {violation}. Project it with self.problem.prox.")
        iterations = self._loop.iterations
        self._start_loop(self.problem.at(self.problem.made_feasible(x)))
        self._loop.iterations = iterations

    @property
    def essential_state(self) -> tuple[str, ...]:  # type: ignore[override]
        # The loop comes last. Restoring an array called x starts a new one, which it must replace.
        return *self.arrays, "_hint_factor", "_next_calibration", "random", "diverged", "_loop"

    def advance(self) -> None:
        """Do one iteration of the built-in loop. A subclass may do more before and after calling this."""
        loop, candidates = self._loop, self._candidates()
        if self.problem.n < self._width:
            loop.advance()
            return
        # Only the class is asked, as an instance may well keep a step length in an attribute `step`.
        functions = {
            name: own for name in ("score", "step") if not is_built_in(own := getattr(type(self), name))
        }
        batches = self._batches(candidates)
        if not functions:
            loop.iterate(batches)
        else:
            kind = compile_rules(functions, data := self._data(), self.problem.product_count)
            loop.rules = rules = kind(candidates, data, np.zeros(1, np.uint8))
            try:
                loop.iterate(batches)
            except Exception as error:
                if (own_fault := blame(error, rules, functions)) is error:
                    raise
                raise own_fault from None
            finally:
                del loop.rules
        self.diverged |= loop.diverged

    def _candidates(self) -> int:
        count = _candidates_of(self, self.settings)
        is_scored = not is_built_in(type(self).score)
        if count is None and not is_scored:
            return 1
        if not isinstance(count, int | np.integer) or count < 1:
            fault = (
                f"candidates is {count!r}. Set it to the number of candidates to score, which is at least 1"
            )
        elif count > 1 and not is_scored:
            fault = "it has candidates, but no rule `score` to choose among them. Define one"
        else:
            return int(count)
        raise InputError(f"{definition_of(type(self))}: {fault}.")

    def _data(self) -> tuple[Any, ...]:
        values = {name: own for name, own in self.settings if isinstance(own, int | float | None)}
        values.pop("threads", None)  # It changes no number, and None in its place would be compiled again.
        for name in self.arrays:
            array = values[name] = getattr(self, name, None)
            if type(array) is not np.ndarray or array.dtype.kind not in "biufc":
                fault = (
                    f"arrays names {name!r}, which is no NumPy array of numbers. Set self.{name} in __init__"
                )
                raise InputError(f"{definition_of(type(self))}: {fault}.")
            if name.startswith("_") or keyword.iskeyword(name):
                raise InputError(
                    f"{definition_of(type(self))}: data cannot have the field {name}. Rename it."
                )
        data: tuple[Any, ...] = data_class(tuple(values))(*values.values())
        return data

    def _batches(self, candidates: int) -> Iterator[Indices]:
        """Yield the draws of one iteration. A batch holds all candidates of its steps."""
        n, width = self.problem.n, self._width
        steps, per_batch = n // width, max(ROWS_PER_CALL // width // candidates, 1)
        if is_built_in(self.draw):
            sizes = (min(per_batch, steps - start) for start in range(0, steps, per_batch))
            return (np.ravel(self.draw(size * candidates)) for size in sizes)
        # A user's draws may all fall on the longest row, and a kernel must return soon.
        per_batch = min(per_batch, max(ENTRIES_PER_CALL // (self._longest_row * width * candidates), 1))
        shape = (steps * candidates,) if width == 1 else (steps * candidates, width)
        return checked_batches(self.draw, shape, n, per_batch * candidates)

    def solution(self) -> Vector:
        return self._loop.solution()

    def objective(self) -> float | None:
        return self._loop.objective()

    def cached_evaluation(self) -> tuple[Evaluation, Measures] | None:
        return self._loop.cached_evaluation()

    def residual_hint(self) -> float:
        """Return the loop's estimate, corrected for the draws.

        The loop judges by the rows that it visits. If the rules prefer rows with large residuals, the run
        would stop late. So the estimate is compared with the residual after 4, 16, 64, ... iterations.
        """
        hint, loop = self._loop.residual_hint(), self._loop
        is_uniform = is_built_in(self.draw) and is_built_in(type(self).score)
        if loop.iterations >= self._next_calibration and not is_uniform and 0 < hint < math.inf:
            count = self.problem.product_count
            products, residual = count.products, self.problem.at(loop.solution()).residual()
            count.products = products  # Like the driver's tests, it is not the method's work.
            self._hint_factor = min(residual / hint / _HINT_MARGIN, 1.0)
            self._next_calibration = _CALIBRATION_GROWTH * loop.iterations
        return hint if hint == math.inf else hint * self._hint_factor

    @classmethod
    def delegates_to(cls, structure: Structure) -> Sequence[tuple[type, Parameters]]:
        return [(cls._built_in, _defaults(cls._built_in))]

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        count = _candidates_of(cls, settings)
        draws = 0 if is_built_in(cls.draw) else structure.n * (count if isinstance(count, int) else 1)
        return super().working_memory(structure, settings) + _BYTES_PER_DRAWN_INDEX * draws


def _candidates_of(solver: RuleSolver | type[RuleSolver], settings: Parameters) -> Any:
    """Return the instance's own `candidates`, or else the setting, or else that of the class."""
    is_own = not isinstance(solver, type) and "candidates" in vars(solver)
    return solver.candidates if is_own else getattr(settings, "candidates", solver.candidates)


@functools.cache
def _defaults(method: type[Solver]) -> Parameters:
    return method.parameters.parse({})
