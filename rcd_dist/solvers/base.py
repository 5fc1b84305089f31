"""The interface that every solver implements, built in or plugged in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, SupportsFloat

import numpy as np
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError, require_known
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation, Family, Measures, Structure
from rcd_dist.problems.inputs.layouts import LayoutKind
from rcd_dist.solvers.metrics import as_number
from rcd_dist.solvers.needs import Needs, declared_needs
from rcd_dist.solvers.stop import OWN_RULES, StopRules

# A solver's own setting may be called xtol or until, and then takes the place of that stop rule in `solve`.
_RESERVED = {"name", "problem", "seed", "solver", "start", "stop", "trace", *StopRules.model_fields}
_RESERVED -= {*OWN_RULES}
_FAMILIES = {
    "eicp": "the EiCP",
    "unconstrained": "composite problems with no constraint",
    "constrained": "composite problems with a constraint",
}
SMALL_BUFFERS = 10**6  # bytes that a run may hold whatever the problem's size
NEGLIGIBLE_VIOLATION = 1e-8  # A solver's x that is less infeasible than this is corrected without a message.


class CallingConvention(NamedTuple):
    """How the driver gets its iterates from a solver."""

    method: str  # the solver's method that does the work
    # The loop is a library's. Its state cannot be saved, and its constructor and our tests are not timed.
    has_own_loop: bool = False
    starts_over: bool = False  # Each call begins at the start point, and has the whole timeout.
    has_built_in_steps: bool = False  # Only our own loop changes x, and it needs no copy of the problem.


ADVANCE = CallingConvention("advance")
RULES = CallingConvention("advance", has_built_in_steps=True)
CALLBACK = CallingConvention("run", has_own_loop=True)
RESTART = CallingConvention("run", has_own_loop=True, starts_over=True)


class ThreadedParameters(Parameters):
    """The settings of a solver whose work on a large EiCP can be shared among threads.

    Products with A and B, and the methods of `EiCPPoint`, then use that many threads. A sweep reserves
    them for the run.

    Parameters
    ----------
    threads : int, optional
        The number of threads, by default 1. Every number gives the same result.

    Examples
    --------
    >>> from rcd_dist.plugin import ThreadedParameters
    >>> class Settings(ThreadedParameters):
    ...     step: float = 1.0
    >>> Settings(threads=2)
    Settings(threads=2, step=1.0)
    """

    threads: int | None = Field(
        None,
        ge=1,
        le=1024,
        description="the threads that share one run on a large problem; any number gives the same result",
    )


class Solver(ABC):
    """The base class of an iterative method.

    A subclass needs a `name` and the method `advance`, which does one iteration. Everything else is
    optional. The driver makes one instance for each run, and takes care of the start point, the clock,
    the stop rules, the trace and checkpoints. `rcd list` shows the first line of the subclass's docstring.

    To give the solver settings, set the class attribute ``parameters`` to a subclass of `Parameters`.

    Three methods let the driver use what the solver already knows: `solution`, `objective` and
    `residual_hint`. Three class methods are asked before a run is planned: `objection`, `for_problem` and
    `working_memory`.

    Parameters
    ----------
    start : Evaluation
        The problem evaluated at the start point, as ``problem.at(x)`` returns it. The solver may keep it
        and change it.
    settings : Parameters
        An instance of the class in ``parameters``.
    random : numpy.random.Generator
        The source of all random numbers, so that the run's seed reproduces it.

    Attributes
    ----------
    name : str
        Class attribute: the name by which workflows and commands choose the solver.
    needs : Needs, optional
        Class attribute: the capabilities that a problem must have, such as ``Needs("gradient", "prox")``.
        Without it, the solver is offered only the families in `accepts`, and never a user's own `Problem` or
        an EiCP that is not symmetric.
    accepts : tuple of str
        Class attribute, for a solver with no `needs`: the families that it solves, out of "eicp",
        "unconstrained" and "constrained". By default it accepts all three.
    checkpoint_state : tuple of str
        Class attribute: the attributes that a checkpoint saves besides `x`, `random` and `diverged`.
        List every one that an iteration reads and changes. It is not inherited: in a class that does not
        set it, a checkpoint saves all attributes.
    vectors : tuple of two int
        Class attribute: how many vectors of length n it holds, for the memory projection. The second
        number is for an EiCP with a matrix B. The default is (8, 12).
    matrix_layout : {"bands", "slots", None}
        Class attribute: "bands" speeds up products with the matrices of a large EiCP, and "slots" speeds
        up reading their rows in a random order. The default is None.
    revision : int
        Class attribute, and part of every run's id. Raise it when the same input gives other numbers, so
        that stored runs are done again. A plug-in need not, as its source is part of the id too.
    depends_on : list of str or path-like
        Class attribute, optional: the files, folders or globs that the solver reads. A sweep sees most
        reads by itself. List those of a program or a compiled library, or its runs are repeated every time.
    uses_budget : bool
        Class attribute: True for a heuristic that goes on after it has found a stationary point. ``ftol``
        then does not apply, and ``max_iter`` is 1,000 by default, or no limit if there is a ``timeout``. Let
        `residual_hint` return infinity too, so that ``tol`` does not end the run.
    takes_better_points : bool
        Class attribute: True to have `restart_at` called if the check of a result finds a better point.
        With the default, False, the run ends with a warning.
    problem : EiCP, Composite or Problem
        The problem. Every one has the methods `at` and `prox`.
    x : numpy.ndarray
        The current iterate.
    stop_rules : StopRules
        The run's ``tol``, ``max_iter`` and other stop rules. The driver applies them, so only a solver with
        a loop of its own needs them.
    diverged : bool
        Set it to True to end the run with the status "diverged".

    Examples
    --------
    The power method solves an EiCP with A ≥ 0 and B = I:

    >>> import rcd_dist
    >>> from rcd_dist.plugin import Needs, Solver
    >>> class Power(Solver):
    ...     name = "power"
    ...     needs = Needs("perron", "identity_b")
    ...
    ...     def advance(self):
    ...         y = self.problem.at(self.x).Ax
    ...         self.x = y / y.sum()
    >>> result = rcd_dist.solve(rcd_dist.EiCP([[2, 1], [1, 2]]), Power)
    >>> result.status, round(result.eigenvalue, 6)
    ('converged', 3.0)
    """

    name: ClassVar[str]
    parameters: ClassVar[type[Parameters]] = Parameters
    needs: ClassVar[Needs | None] = None
    accepts: ClassVar[tuple[Family, ...]] = ("eicp", "unconstrained", "constrained")
    checkpoint_state: ClassVar[tuple[str, ...]]
    vectors: ClassVar[tuple[int, int]] = (8, 12)
    matrix_layout: ClassVar[LayoutKind | None] = None
    revision: ClassVar[int] = 1
    uses_budget: ClassVar[bool] = False
    takes_better_points: ClassVar[bool] = False
    may_rise: ClassVar[bool] = False  # A built-in solver that sets this may rightly end above its start.
    calling_convention: ClassVar[CallingConvention] = ADVANCE
    essential_state: ClassVar[tuple[str, ...]] = ("x", "random", "diverged")  # saved beside checkpoint_state

    stop_rules: StopRules
    diverged = False

    def __init_subclass__(cls) -> None:
        for name in ("accepts", "checkpoint_state"):
            if isinstance(value := getattr(cls, name, None), str):
                raise InputError(f'{name} is a tuple. Write {name} = ("{value}",).')
        require_known("family", cls.accepts, _FAMILIES)
        if not (isinstance(cls.parameters, type) and issubclass(cls.parameters, Parameters)):
            raise InputError("parameters must be a subclass of rcd_dist.plugin.Parameters.")
        if taken := _RESERVED & {*cls.parameters.model_fields}:
            raise InputError(f"every solver has the option {taken.pop()!r} already. Rename the parameter.")

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        self.problem, self.x, self.settings, self.random = start.problem, start.x, settings, random

    @abstractmethod
    def advance(self) -> None:
        """Do one iteration, and leave the new iterate in `x`."""

    def record(self, name: str, value: SupportsFloat) -> None:
        """Log a number of your own, such as a step length. Each sample of the trace has its latest value.

        Parameters
        ----------
        name : str
            A Python identifier. The samples are ``result.trace.metrics[name]``, and ``trace_NAME`` in a
            sweep's dataset. They are NaN before the first call.
        value : float
            The number.

        Examples
        --------
        >>> import rcd_dist
        >>> from rcd_dist.plugin import Solver
        >>> class Halve(Solver):
        ...     def advance(self):
        ...         self.x = self.x / 2
        ...         self.record("first", self.x[0])
        >>> rcd_dist.solve(rcd_dist.box_qp([[1]]), Halve, start=[8], max_iter=2).trace.metrics
        {'first': [nan, 4.0, 2.0]}
        """
        log = self.problem.solver_log
        if not (isinstance(name, str) and name.isidentifier()) or name in log.taken:
            raise InputError(
                f"record cannot use the name {name!r}. Give a Python identifier that is none of these, which "
                f"the trace has already: {', '.join(log.taken)}."
            )
        if (number := as_number(value)) is None:
            raise InputError(f"record got {value!r:.60} for {name}. Give one real number.")
        log.records[name] = number

    def count_products(self, count: SupportsFloat) -> None:
        """Report products that you have made with the matrix itself, and not through ``problem.at``.

        A solver that takes the matrix from its problem, and never calls this, has NaN as its products.

        Parameters
        ----------
        count : float
            The number of products since the last call. Reading a tenth of the entries counts as 0.1.

        Examples
        --------
        >>> import rcd_dist
        >>> from rcd_dist.plugin import Solver
        >>> class Power(Solver):
        ...     def advance(self):
        ...         self.x = self.problem.to_scipy()[0] @ self.x
        ...         self.count_products(1)
        >>> rcd_dist.solve(rcd_dist.EiCP([[2, 1], [1, 2]]), Power, max_iter=3).trace.products
        [1.0, 2.0, 3.0, 4.0]
        """
        if (number := as_number(count)) is None or not 0 <= number < math.inf:
            raise InputError(f"count_products got {count!r:.60}. Give a finite number that is at least 0.")
        self.problem.product_count.report(number)

    def declare_rule_met(self) -> None:
        """End the run after this iteration, as the method's own stop rule is met.

        The status is then "rule_met", and the run counts as solved. Its residual is still computed.

        Examples
        --------
        >>> import rcd_dist
        >>> from rcd_dist.plugin import Solver
        >>> class Halve(Solver):
        ...     def advance(self):
        ...         self.x = self.x / 2
        ...         if self.x[0] <= 1:
        ...             self.declare_rule_met()
        >>> result = rcd_dist.solve(rcd_dist.box_qp([[1]]), Halve, start=[8])
        >>> result.status, result.solved, result.iterations
        ('rule_met', True, 3)
        """
        self.problem.solver_log.met_rule = "the solver's own rule is met"

    def solution(self) -> Vector:
        """Return the current feasible point, without changing the solver's state.

        Returns
        -------
        numpy.ndarray
            By default `x`. Override this if the iterate must first be scaled or transformed.
        """
        return self.x

    def objective(self) -> float | None:
        """Return the current objective, if the solver already knows it.

        Returns
        -------
        float or None
            With None, the default, the driver computes it after every iteration, on the solver's clock.
        """
        return None

    def residual_hint(self) -> float:
        """Return a cheap estimate of the residual, which should rarely exceed the true one.

        Returns
        -------
        float
            The driver computes the true residual only when this is at most ``tol``. With the default, 0,
            it does so after every iteration, on the solver's clock.
        """
        return 0.0

    def cached_evaluation(self) -> tuple[Evaluation, Measures] | None:
        """Return the evaluation at x that the solver holds, to save the trace from computing it.

        Only built-in solvers are asked. A plug-in's x is always evaluated afresh.

        Returns
        -------
        tuple or None
            The point and its measures, or by default None.
        """
        return None

    def is_cache_exact(self) -> bool:
        """Return whether `cached_evaluation` was computed from x alone, and so has not drifted.

        Returns
        -------
        bool
            If True, it also serves the stop tests and the result. The default is False.
        """
        return False

    def why_stalled(self) -> str:
        """Return why the solver will get no further, which ends the run with the status "small_change".

        Only built-in solvers are asked.

        Returns
        -------
        str
            By default "", which lets the run go on.
        """
        return ""

    def after_restore(self) -> None:  # noqa: B027
        """Recompute what `checkpoint_state` leaves out. This is called once a checkpoint is restored."""

    def restart_at(self, x: Vector) -> None:
        """Go on from a better point, in place of an iteration. See `takes_better_points`.

        Parameters
        ----------
        x : numpy.ndarray
            A feasible point, which by default just becomes the iterate.
        """
        self.x = x

    def picked_name(self) -> str | None:
        """Return the name of the method that does the work, for a solver that chooses among others.

        Returns
        -------
        str or None
            The result's ``picked``. With None, the default, that is the solver's own name.
        """
        return None

    @classmethod
    def converges_globally(cls, structure: Structure, start: object) -> bool:
        """Return whether a run heads for the best solution, so that the result needs no check of that.

        Only built-in solvers are asked. A plug-in's result is always checked.

        Parameters
        ----------
        structure : Structure
            The problem's size and tags.
        start : str, array_like or None
            The start, as it was given.

        Returns
        -------
        bool
            By default False.
        """
        return False

    @classmethod
    def delegates_to(cls, structure: Structure) -> Sequence[tuple[type, Parameters]]:
        """Return the other classes that a run may use, whose revisions are therefore part of its id.

        Parameters
        ----------
        structure : Structure
            What is known of the problem before it is loaded.

        Returns
        -------
        sequence of (type, Parameters)
            Each class with its settings. By default there are none.
        """
        return ()

    @classmethod
    def revision_for(cls, structure: Structure, start: object) -> int:
        """Return the revision of this name's runs on such a problem.

        Parameters
        ----------
        structure : Structure
            What is known of the problem before it is loaded.
        start : object
            The start, as it was given.

        Returns
        -------
        int
            By default `revision`. Override this to repeat the runs on only some problems.
        """
        return cls.revision

    @classmethod
    def objection(cls, structure: Structure, settings: Parameters) -> str | None:
        """Say why the solver does not fit a problem. A sweep leaves such runs out, with this reason.

        Parameters
        ----------
        structure : Structure
            What is known of the problem before it is loaded, such as its size ``n`` and its ``tags``.
        settings : Parameters
            The run's settings.

        Returns
        -------
        str or None
            The reason, or None if the solver fits. This is asked only if its `needs` may be met. With no
            `needs`, it fits the families in `accepts` by default.
        """
        if declared_needs(cls) or structure.family in cls.accepts:
            return None
        return f"it is for {' and '.join(text for name, text in _FAMILIES.items() if name in cls.accepts)}"

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> "type[Solver]":
        """Return the class that implements this solver for a problem and its settings.

        `DispatchingSolver` does this by the problem's capabilities. Override it to choose by the settings.

        Parameters
        ----------
        structure : Structure
            What is known of the problem before it is loaded.
        settings : Parameters
            The run's settings.

        Returns
        -------
        type of Solver
            By default this class.
        """
        return cls

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        """Return the memory that a run needs besides the problem itself.

        Parameters
        ----------
        structure : Structure
            What is known of the problem before it is loaded.
        settings : Parameters
            The run's settings.

        Returns
        -------
        int
            The number of bytes. By default it is worked out from `vectors`.
        """
        return structure.working_bytes(cls.vectors) + SMALL_BUFFERS
