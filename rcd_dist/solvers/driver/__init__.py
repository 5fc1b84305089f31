"""Setting up a run and timing it. A call of `solve` and a run on a worker both come here."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.errors import InputError, at, require_known
from rcd_dist.kernels.runtime.deadline import deadline
from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.kernels.runtime.stopwatch import Stopwatch, collect_after_imports
from rcd_dist.kernels.runtime.threads import thread_pool
from rcd_dist.problems.base import Problem, StartLike, Structure
from rcd_dist.problems.inputs.layouts import Layout
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.dispatch import create_solver, resolve_solver
from rcd_dist.solvers.driver.callbacks import CallbackRun
from rcd_dist.solvers.driver.cpu_time import ExternalCpuTime
from rcd_dist.solvers.driver.isolation import copied_point, isolated
from rcd_dist.solvers.driver.loop import Ending, Loop
from rcd_dist.solvers.driver.resources import layout_kind, require_room_to_run, threads_of, working_memory
from rcd_dist.solvers.driver.restarts import RestartRun
from rcd_dist.solvers.driver.run_state import Monitor, RunState
from rcd_dist.solvers.metrics import NO_METRICS, Metric, MetricsLike, checked_metrics
from rcd_dist.solvers.result import Result  # Older pickles look for the class in this module.
from rcd_dist.solvers.stop import StopRules
from rcd_dist.solvers.trace import empty_trace
from rcd_dist.solvers.wrappers import CallbackSolver, RestartSolver, WrappedSolver


class Seed(Parameters):
    seed: int = Field(ge=0, lt=2**63)


def solve(
    problem: Problem,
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
    problem : EiCP or Composite
        For example ``EiCP(A)``, ``lasso(X, y, alpha)`` or ``box_qp(Q, c, lower, upper)``.
    solver : str or subclass of rcd_dist.plugin.Solver, default "auto"
        The method.

        - For every problem: "auto", which picks one of the others, "pgd" (proximal gradient) and "fista"
          (its accelerated form).
        - For the EiCP, and composite problems with no constraint: "1cd" (coordinate descent) and
          "lbfgsb" (SciPy's L-BFGS-B).
        - For the EiCP, and composite problems with a constraint: "2cd" and "qcd" (descent on 2 or q
          coordinates at a time).
        - For the EiCP, and quadratics with no constraint: "cg" (projected conjugate gradients).
        - For the EiCP, and bounded sets with no penalty: "frank_wolfe".
        - For the EiCP, and quadratics on such sets: "search", a heuristic for the best local solution. It
          proves nothing. It runs until `timeout` or `max_iter`, or with neither for 1,000 iterations.
        - For the EiCP: "dc" (the DC algorithm), "bdca" (boosted DC), "spg" (spectral projected gradient)
          and "sbas" (spectral block active set).
        - For an EiCP with A ≥ 0 off the diagonal and a diagonal B: "lanczos", "perron" (conjugate gradients),
          "eigsh" (ARPACK) and, if B = I, "sor" (successive over-relaxation).
        - For composite problems: "working_set" (coordinate descent with second-order steps).
    seed : int, default 0
        Seeds the start point and the solver. The same seed gives every solver the same start.
    start : {"random", "uniform", "vertex", "zero"} or array_like, optional
        The start point, which is made feasible. The default is "zero" for a problem that is known to be
        convex, such as the lasso, and "random" for any other.
    trace : bool, default True
        Whether to sample the objective and the residual during the run. With False, only the first and
        the last iteration are sampled, which is quicker and changes no result.
    metrics : dict of str to callable, or list of callable, optional
        Your own measures, each a function ``f(x, problem)`` that returns a number. They are sampled with the
        trace, off the solver's clock. In a list, a function goes by its ``__name__``. If the solver has a
        setting called `metrics`, the value goes to that setting instead.
    **options
        The stop rules and the solver's settings, which are listed below.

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
    sampling : str, default "uniform"
        How "1cd" and "2cd" choose their coordinates. Both take "uniform" and "shuffle"; ``rcd list`` shows
        the other choices, and the settings `probabilities`, `block_size` and `blocks`.
    step : {"exact", "local", "paper"}, optional
        The step rule: an exact line search, or a step from the local or the global curvature bound. The
        default of "2cd" is "exact". On a composite problem, "1cd" takes "paper", its default, or "local".
    mu_per_n : float, optional
        Fixes the step length of "dc" and "bdca" at 1 / (mu_per_n * n), in place of backtracking.
    q : int, default 20
        The number of coordinates in a step of "qcd".
    variant : {"plain", "away", "pairwise"}, default "plain"
        The steps of "frank_wolfe".
    beta : float, default 1e-5
        The threshold by which "sbas" guesses which entries are 0 at the solution.
    ncv : int, default 8
        The number of Lanczos vectors of "eigsh".
    maxcor : int, default 10
        The number of steps that "lbfgsb" remembers.
    threads : int, default 1
        The threads that "auto" and the full-gradient methods may use on a large EiCP or quadratic.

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
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a problem, not a {type(problem).__name__}. Pass rcd_dist.EiCP(A), or a Composite."
        )
    method = _class_of(solver)
    if metrics is not NO_METRICS and "metrics" in method.parameters.model_fields:
        options["metrics"], metrics = metrics, NO_METRICS
    parameters, stop = parse_options(method, options)
    seed, metrics = Seed.parse({"seed": seed}).seed, checked_metrics(metrics)
    return run_solver(problem, method, parameters, stop, seed, trace, start=start, metrics=metrics)


def run_solver(
    problem: Problem,
    solver: str | type[Solver],
    parameters: Parameters,
    stop: StopRules,
    seed: int,
    full_trace: bool = True,
    monitor: Monitor | None = None,
    start: StartLike | None = None,
    may_lay_out: bool = True,
    metrics: Mapping[str, Metric] = NO_METRICS,
) -> Result:
    """Do what `solve` does, with options that are already checked.

    `monitor` is called between iterations. With `may_lay_out=False`, no faster copy of a matrix is made.
    """
    method = _class_of(solver)
    name, structure, is_plugin = _name_of(method), problem.structure, not is_built_in(method)
    if reason := objection(method, structure, parameters):
        raise InputError(f"solver {name!r} does not fit this problem: {reason}. Use 'auto'.")
    working = working_memory(structure, method, parameters)
    require_room_to_run(structure, working, name)

    is_wrapped = issubclass(resolve_solver(method, structure, parameters), WrappedSolver)
    compiled_before, clock, untimed = compile_time.wall, Stopwatch(), Stopwatch()
    x, metrics = problem.start_point(seed, start), {**problem._own_metrics(), **metrics}
    problem = problem.with_product_count()
    problem.product_count.is_known = not is_plugin
    layouts: list[Layout] = []
    with thread_pool(threads_of(parameters)), ExternalCpuTime(clock, is_plugin or is_wrapped) as external_cpu:
        if may_lay_out and (kind := layout_kind(structure, method, parameters, stop)):
            problem, layouts = problem.with_layout(kind, working)
        # Every run that uses a layout is charged for it, so that no time depends on the order of the runs.
        clock.seconds = layout_seconds = math.fsum(layout.seconds for layout in layouts)
        clock.cpu_seconds = layout_cpu_seconds = math.fsum(layout.cpu_seconds for layout in layouts)
        layout_bytes, solvers_problem = sum(layout.nbytes for layout in layouts), problem
        if is_plugin:
            solvers_problem = isolated(problem, working, layout_bytes)
            parameters = parameters.model_copy(deep=True)
        with untimed if is_wrapped else clock:
            first = solvers_problem.evaluate_start(x)
            problem = problem.with_shift(first.problem.shift)
            instance = create_solver(method, first, parameters, np.random.default_rng([seed, 1]), stop)
        state = RunState(
            instance, clock, empty_trace(problem.extra_measures, metrics), count=problem.product_count
        )
        if isinstance(instance, WrappedSolver):  # It is charged only for its method `run`.
            external_cpu.read()
            clock.cpu_seconds = layout_cpu_seconds
            state.count.products *= 0  # NaN stays NaN.
            instance.reported_x = copied_point(instance.x, instance)
        is_global = not is_plugin and method._is_global(structure, start)
        loop = Loop(problem, state, stop, full_trace, first, metrics, is_global)
        del first, x  # Their memory is not part of the projection.
        if is_plugin or is_wrapped:
            collect_after_imports()
        with deadline(clock, stop.timeout):
            ending = _iterate(loop, monitor, external_cpu)
    trace = state.final_trace()
    return Result(
        x=ending.x,
        status=ending.status,
        message=ending.message,
        eigenvalue=ending.measures.eigenvalue,
        objective=ending.measures.objective,
        residual=ending.measures.residual,
        iterations=state.iteration,
        solve_seconds=clock.seconds,
        cpu_seconds=clock.cpu_seconds,
        setup_seconds=compile_time.wall - compiled_before + untimed.seconds,
        solver=name,
        picked=instance.picked.name if isinstance(instance, Auto) else name,
        shift=problem.shift,
        trace=trace,
        layout_seconds=layout_seconds,
        layout_bytes=layout_bytes,
        objective_error=ending.objective_error,
        skipped_check=ending.skipped_check,
        products=trace.products[-1],
        metrics={name: samples[-1] for name, samples in trace.metrics.items()},
        vertices=problem._vertices_at(ending.x) if np.isfinite(ending.measures.objective) else None,
    )


def _iterate(loop: Loop, monitor: Monitor | None, external_cpu: ExternalCpuTime) -> Ending:
    """Let the solver iterate until the loop's stop rules end the run."""
    state, solver = loop.state, loop.state.solver

    def after_iteration() -> None:
        external_cpu.read_if_due()
        if monitor:
            monitor.after_iteration(state)

    if monitor:
        monitor.begin(state)
    if isinstance(solver, CallbackSolver):
        return loop.test_reported(0) or CallbackRun(solver, loop, after_iteration).finish()
    if isinstance(solver, RestartSolver):
        return loop.test_reported(0) or RestartRun(solver, loop, after_iteration, external_cpu).finish()
    while (ending := loop.step()) is None:
        after_iteration()
    return ending


def parse_options(solver: str | type[Solver], options: Mapping[str, object]) -> tuple[Parameters, StopRules]:
    """Split keywords into the solver's parameters and the stop rules, and check both."""
    method = _class_of(solver)
    own = method.parameters
    with at(f"solver {_name_of(method)!r}"):
        require_known("option", options, [*own.model_fields, *StopRules.model_fields])
        parameters = own.parse({key: value for key, value in options.items() if key in own.model_fields})
    stop = StopRules.parse({key: value for key, value in options.items() if key not in own.model_fields})
    return parameters, stop.as_budget() if method.uses_budget else stop


def objection(method: type[Solver], structure: Structure, parameters: Parameters) -> str | None:
    """Return why the solver does not fit such a problem, or None if it does."""
    return resolve_solver(method, structure, parameters).objection(structure, parameters)


def _class_of(solver: str | type[Solver]) -> type[Solver]:
    return solver if isinstance(solver, type) and issubclass(solver, Solver) else SOLVERS[solver]


def _name_of(method: type[Solver]) -> str:
    return getattr(method, "name", method.__name__)
