"""The driver, which owns a run's clock, stop rules and trace. `solve` is its public entry.

The name of this module is part of the ids of users' code that calls `solve`, and older pickles look for
`Result` here.
"""

from __future__ import annotations

from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError
from rcd_dist.problems.base import BaseProblem, StartLike
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.driver.run import class_of, parse_options, run_solver
from rcd_dist.solvers.metrics import NO_METRICS, MetricsLike, checked_metrics
from rcd_dist.solvers.result import Result


class Seed(Parameters):
    seed: int = Field(ge=0, lt=2**63)


def solve(
    problem: BaseProblem,
    solver: str | type[Solver] = "auto",
    *,
    seed: int = 0,
    start: StartLike | None = None,
    trace: bool = True,
    metrics: MetricsLike = NO_METRICS,
    **options: object,
) -> Result:
    """Solve one problem in this process.

    Parameters
    ----------
    problem : EiCP, Composite, FunctionProblem or rcd_dist.plugin.Problem
        For example ``EiCP(A)``, ``lasso(X, y, alpha)``, ``box_qp(Q, c)`` or ``function(fun, x0, jac)``.
    solver : str or subclass of rcd_dist.plugin.Solver, default "auto"
        The method. "auto" picks one of the others. ``rcd list`` and the manual list them all, with the
        problems that each is for and its settings.
    seed : int, default 0
        Seeds the start point and the solver. The same seed gives every solver the same start.
    start : {"random", "uniform", "vertex", "zero", "x0"} or array_like, optional
        The start point, which is made feasible. The default is "x0" for `function` and `cutest`, "zero" for a
        problem that is known to be convex, such as the lasso, and "random" for any other.
    trace : bool, default True
        Whether to sample the objective and the residual during the run. With False, only the first and
        the last iteration are sampled, which is quicker and changes no result.
    metrics : dict of str to callable, or list of callable, optional
        Your own measures, each a function ``f(x, problem)`` that returns a number. They are sampled with the
        trace, off the solver's clock. In a list, a function goes by its ``__name__``. If the solver has a
        setting called `metrics`, the value goes to that setting instead.
    **options
        The stop rules, which are listed below, and the solver's settings, such as ``step="exact"``.

    Returns
    -------
    Result
        It has ``x``, ``status``, ``objective``, ``eigenvalue``, ``residual``, ``iterations``, the times and
        the ``trace``. A run that does not converge raises no error, so check ``status`` and ``message``.

    Other Parameters
    ----------------
    tol : float, default 1e-6
        The run has converged once its relative residual is at most this.
    max_iter : int, default 100000
        The most iterations. An iteration is n steps of "1cd", or n/2 steps of "2cd".
    ftol : float, optional
        Stop once an iteration lowers the objective by at most this.
    timeout : float, optional
        The most seconds of solver time.
    xtol : float, optional
        The run is solved once ‖x - previous‖ <= xtol (1 + ‖x‖), for two iterates an iteration apart. With
        this or `until`, `tol` ends the run only if it is given too.
    until : callable or str, optional
        The run is solved once ``until(x, previous, problem)`` returns True, or once the metric of this name
        is at most 0.

    Raises
    ------
    InputError
        If an option is unknown or invalid, the solver does not fit the problem, or the run would not fit
        in memory.

    Examples
    --------
    The largest eigenvalue of a path with three nodes is √2:

    >>> import rcd_dist
    >>> A = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    >>> result = rcd_dist.solve(rcd_dist.EiCP(A), "2cd", step="exact", tol=1e-8)
    >>> result.status, round(result.eigenvalue, 6)
    ('converged', 1.414214)

    A lasso sets the weight of a weak feature to zero:

    >>> problem = rcd_dist.lasso([[1, 0], [0, 1]], [3, 0.1], alpha=0.5)
    >>> rcd_dist.solve(problem).x.round(6)
    array([2., 0.])
    """
    if not isinstance(problem, BaseProblem):
        raise InputError(
            f"solve takes a problem, not a {type(problem).__name__}. Pass rcd_dist.EiCP(A), a Composite, "
            "rcd_dist.function(fun, x0), or an instance of your subclass of rcd_dist.plugin.Problem."
        )
    method = class_of(solver)
    if metrics is not NO_METRICS and "metrics" in method.parameters.model_fields:
        options["metrics"], metrics = metrics, NO_METRICS
    parameters, stop = parse_options(method, options)
    if type(seed) is not int or not 0 <= seed < 2**63:
        seed = Seed.parse({"seed": seed}).seed
    metrics = checked_metrics(metrics)
    return run_solver(problem, method, parameters, stop, seed, trace, start=start, metrics=metrics)
