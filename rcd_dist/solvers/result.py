"""What `solve` returns."""

import math
from dataclasses import dataclass, field
from typing import Any

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.solvers.stop import Status
from rcd_dist.solvers.trace import Trace


@dataclass(frozen=True)
class Result:
    """The outcome of one run, as `solve` returns it.

    The objective, the eigenvalue and the residual are computed from `x` by the problem, and are never
    taken from the solver.

    Attributes
    ----------
    x : numpy.ndarray
        The last iterate. In an EiCP its entries sum to 1.
    status : {"converged", "rule_met", "small_change", "diverged", "max_iter", "timeout"}
        Why the run ended. It is "converged" if the residual is at most ``tol``, and "rule_met" if ``xtol``,
        ``until`` or the solver's own rule ended it. It is "small_change" if an iteration gained at most
        ``ftol``, or if the solver or a wrapped library gets no further.
    solved : bool
        Whether the status is "rule_met", or the run has converged and the check of its result has found
        nothing against it.
    message : str
        Why the run did not converge, or a doubt about a result that did. Otherwise it is empty.
    eigenvalue : float
        The quotient x'Ax / x'Bx of an EiCP, or the λ of a quadratic one. NaN for any other problem.
    objective : float
        The value of the minimised function. NaN for an EiCP that is not symmetric, which has none.
    residual : float
        How far `x` is from being stationary, relative to the problem's scale.
    iterations : int
        The number of iterations. For coordinate descent, one iteration is a pass over all coordinates.
    solve_seconds : float
        The wall time of the solver and its stop tests, without compiling and without sampling the trace.
        A wrapped library is not charged for the stop tests.
    cpu_seconds : float
        The CPU time of the same work, summed over its threads.
    setup_seconds : float
        The time spent on compiling kernels or loading them, and in the constructor of a wrapped library.
    solver : str
        The name of the solver that was asked for.
    picked : str
        The name of the solver that did the work. It differs from `solver` for "auto", and is the method
        for "scipy".
    shift : float
        The multiple of B that an EiCP's objective adds to A, so that its logarithm is defined.
    trace : Trace
        Samples of the objective and the residual during the run.
    layout_seconds : float
        The part of `solve_seconds` that went into making a faster copy of the matrices.
    layout_bytes : int
        The size of that copy, or 0 if there was none.
    objective_error : float
        For a composite problem, an estimate of how far the objective lies above the minimum, or above a
        nearby local minimum. NaN if there is no estimate.
    products : float
        The solver's passes over the matrix, a cost that does not depend on the machine. One product of the
        matrix with a vector counts as 1. NaN if they cannot be counted.
    nfev, njev : float
        The evaluations of the function and of its gradient that the solver asked for, without those of the
        stop tests and the trace. Differences count towards `nfev`. On a problem that is given by a matrix,
        only the solver "scipy" counts them, and they are otherwise NaN.
    metrics : dict of str to float
        The value of each of the run's metrics at `x`.
    vertices : list or None
        For `max_clique` and `densest_subgraph`, the labels of the vertices that `x` stands for.
    skipped_check : str
        "memory" if there was too little to check the objective of a composite problem. The warning in
        `message` is then no evidence against `x`. Otherwise it is empty.
    quantity, better : str
        The name of the value by which the problem's results are compared, and whether "lower", "higher" or
        "neither" is better.
    convex : bool
        Whether the problem is known to be convex.
    family : str
        "eicp", "unconstrained" or "constrained". It is empty for a problem of your own class.

    Examples
    --------
    >>> import rcd_dist
    >>> result = rcd_dist.solve(rcd_dist.EiCP([[2, 1], [1, 2]]))
    >>> result.status, result.solver, result.picked
    ('converged', 'auto', 'lanczos')
    >>> result.x.round(4)
    array([0.5, 0.5])
    """

    x: Vector = field(repr=False)
    status: Status
    message: str
    eigenvalue: float
    objective: float
    residual: float
    iterations: int
    solve_seconds: float
    cpu_seconds: float
    setup_seconds: float
    solver: str
    picked: str
    shift: float
    trace: Trace = field(repr=False)
    layout_seconds: float = 0.0
    layout_bytes: int = 0
    objective_error: float = math.nan
    products: float = math.nan
    metrics: dict[str, float] = field(default_factory=dict)
    vertices: list[Any] | None = field(default=None, repr=False)
    skipped_check: str = field(default="", repr=False)
    solved: bool = False
    quantity: str = field(default="", repr=False)
    better: str = field(default="lower", repr=False)
    convex: bool = field(default=False, repr=False)
    family: str = field(default="", repr=False)
    nfev: float = math.nan
    njev: float = math.nan

    def __post_init__(self) -> None:
        # A result with no quantity is from a program or a pickle of an earlier release. Those had only the
        # EiCP and composite problems, and only the latter have M1 and M2.
        if self.quantity:
            return
        is_eicp = not (math.isnan(self.eigenvalue) and hasattr(self.trace, "m1"))
        solved = self.status == "converged" and bool(is_eicp or not self.message or self.skipped_check)
        if is_eicp:
            vars(self).update(solved=solved, quantity="eigenvalue", better="higher", family="eicp")
        else:
            family = "constrained" if vars(self.trace)["m2"] else "unconstrained"
            vars(self).update(solved=solved, quantity="objective", family=family)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"metrics": {}} | state)  # Older pickles have no metrics.
        self.__post_init__()
