"""The one loop that every solver runs in, in a notebook and on a worker alike."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from rcd_dist.errors import InputError, at, require_known
from rcd_dist.extensions import is_built_in
from rcd_dist.kernels.arrays import NO_VECTOR, Vector
from rcd_dist.kernels.jit import compile_time
from rcd_dist.kernels.stopwatch import Stopwatch
from rcd_dist.kernels.team import team_of
from rcd_dist.parameters import Parameters
from rcd_dist.problems.accuracy.assessment import Assessment, assess_eigenvalue, assess_objective
from rcd_dist.problems.base import Evaluation, Measures, Outline, Problem
from rcd_dist.problems.composite import Composite
from rcd_dist.problems.composite_point import CompositePoint
from rcd_dist.problems.layouts import Layout
from rcd_dist.problems.optimality import measures_at
from rcd_dist.problems.rays import finds_ray, may_be_unbounded
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.course import Course, Watcher
from rcd_dist.solvers.isolation import checked_point, infeasible, isolated
from rcd_dist.solvers.resources import (
    laid_out_if_it_fits,
    layout_kind,
    require_room_to_run,
    threads_of,
    working_memory,
)
from rcd_dist.solvers.stop import Status, StopRules
from rcd_dist.solvers.trace import CompositeTrace, Trace

_BOTTOMLESS = -1e200  # an objective that no bounded problem has, some way short of overflow
_FIRST_SEARCH_FOR_RAYS = 64


class Seed(Parameters):
    seed: int = Field(ge=0, lt=2**63)


@dataclass(frozen=True)
class Result:
    """The end of a run. The objective, eigenvalue and residual are computed afresh from x."""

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
    layout_seconds: float = 0.0  # part of solve_seconds
    layout_bytes: int = 0
    objective_error: float = math.nan


def solve(
    problem: Problem,
    solver: str | type[Solver] = "auto",
    *,
    seed: int = 0,
    start: Any = None,
    trace: bool = True,
    **options: Any,
) -> Result:
    """Solve `problem` with the solver of that name, or of that class.

    `start` is "random", "uniform", "vertex", "zero" or a vector. `options` are the stop rules (tol, max_iter,
    ftol, timeout) and the solver's own parameters; `rcd list` shows both. With `trace=False` only the first
    and last iterations are sampled, which saves waiting and changes no result.
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a problem, not a {type(problem).__name__}. Pass rcd_dist.EiCP(A), or a Composite."
        )
    parameters, stop = parse_options(solver, options)
    return drive(problem, solver, parameters, stop, Seed.parse({"seed": seed}).seed, trace, start=start)


def drive(
    problem: Problem,
    solver: str | type[Solver],
    parameters: Parameters,
    stop: StopRules,
    seed: int,
    full_trace: bool = True,
    watcher: Watcher | None = None,
    start: Any = None,
    may_lay_out: bool = True,
) -> Result:
    """`solve`, for settings that have been checked."""
    name, method = _find(solver)
    if reason := objection(method, problem.structure, parameters):
        raise InputError(f"solver {name!r} does not fit this problem: {reason}. Use 'auto'.")
    working = working_memory(problem.structure, method, parameters)
    require_room_to_run(problem.structure, working, name)

    compiled_before, clock = compile_time.wall, Stopwatch()
    x = problem.start_point(seed, start)
    layouts: list[Layout] = []
    with team_of(threads_of(parameters)):
        if may_lay_out and (kind := layout_kind(problem.structure, method, parameters, stop)):
            problem, layouts = laid_out_if_it_fits(problem, kind, working)
        # Every run that uses a layout is charged for it, so that no time depends on the order of the runs.
        clock.seconds = layout_seconds = math.fsum(layout.seconds for layout in layouts)
        clock.cpu_seconds = math.fsum(layout.cpu_seconds for layout in layouts)
        layout_bytes, given = sum(layout.nbytes for layout in layouts), problem
        if not is_built_in(method):
            given, parameters = isolated(problem, working, layout_bytes), parameters.model_copy(deep=True)
        with clock:
            first, random = given.begin_at(x), np.random.default_rng([seed, 1])
            problem = problem.with_shift(first.problem.shift)
            state = method.for_family(problem.structure.family).for_settings(parameters)(
                first, parameters, random
            )
        state.aim_at(stop)
        del first, x
        course = Course(state, clock, CompositeTrace() if isinstance(problem, Composite) else Trace())
        if watcher:
            watcher.begin(course)
        status, message, x, measures, objective_error = _iterate(problem, course, stop, full_trace, watcher)
    return Result(
        x=x,
        status=status,
        message=message,
        eigenvalue=measures.eigenvalue,
        objective=measures.objective,
        residual=measures.residual,
        iterations=course.iteration,
        solve_seconds=clock.seconds,
        cpu_seconds=clock.cpu_seconds,
        setup_seconds=compile_time.wall - compiled_before,
        solver=name,
        picked=state.picked or name,
        shift=problem.shift,
        trace=course.trace,
        layout_seconds=layout_seconds,
        layout_bytes=layout_bytes,
        objective_error=objective_error,
    )


def _find(solver: str | type[Solver]) -> tuple[str, type[Solver]]:
    method = solver if isinstance(solver, type) and issubclass(solver, Solver) else SOLVERS[solver]
    return getattr(method, "name", method.__name__), method


def parse_options(solver: str | type[Solver], options: dict[str, Any]) -> tuple[Parameters, StopRules]:
    """Split keywords into the solver's parameters and the stop rules, and check both."""
    name, method = _find(solver)
    own = method.parameters
    known = [*own.model_fields, *StopRules.model_fields]
    with at(f"solver {name!r}"):
        require_known("option", options, known)
        parameters = own.parse({key: value for key, value in options.items() if key in own.model_fields})
    stop = StopRules.parse({key: value for key, value in options.items() if key not in own.model_fields})
    return parameters, stop


def objection(method: type[Solver], structure: Outline, parameters: Parameters) -> str | None:
    return method.for_family(structure.family).objection(structure, parameters)


class _Ending(NamedTuple):
    status: Status
    message: str
    x: Vector
    measures: Measures
    objective_error: float = math.nan


def _iterate(
    problem: Problem, course: Course, stop: StopRules, full_trace: bool, watcher: Watcher | None
) -> _Ending:
    state, clock, trace = course.solver, course.clock, course.trace
    is_open, is_trusted, violation = may_be_unbounded(problem), is_built_in(type(state)), ""

    def present_point() -> Evaluation:
        nonlocal violation
        if is_trusted:
            return (None if course.iteration else state.opening()) or problem.at(state.solution())
        point, violation = checked_point(problem, state, stop.tol)
        return point

    def evaluate() -> tuple[Evaluation, Measures]:
        return (point := present_point()), point.measures()

    while True:
        iteration, seen, better = course.iteration, None, None
        with clock:
            if stop.tol and state.residual_hint() <= stop.tol:
                seen = evaluate()
            if (objective := state.objective()) is None:
                objective = seen[1].objective if seen else present_point().objective()
            residual = seen[1].residual if seen and not violation else math.inf
            status = _rule_met(course, stop, objective, residual)
            searches = is_open and _is_time_to_seek_a_ray(iteration, status)
            is_unbounded = objective < _BOTTOMLESS or (
                searches and finds_ray(problem, present_point().x, (status != "converged") * iteration // 8)
            )

        is_due = iteration == 0 or (full_trace and trace.is_due(iteration))
        if status or is_unbounded or is_due:
            point, measures = seen or evaluate()
            gradient = point.gradient() if isinstance(point, CompositePoint) else NO_VECTOR
            ending = None
            if violation and (status or is_unbounded):
                raise infeasible(state, violation)
            if is_unbounded:
                ending = _Ending("diverged", "the objective is unbounded below", point.x, measures)
            elif status:
                ending, better = _conclude(point, gradient, measures, course, stop, status)
            if better is None or is_due:
                trace.add(iteration, clock.seconds, measures)
                if isinstance(trace, CompositeTrace) and isinstance(point, CompositePoint):
                    trace.add_optimality(measures_at(point, gradient))
            if ending and better is None:
                return ending
            del point, gradient, ending
        del seen  # Its vectors make room for the solver's.
        with clock:
            if isinstance(state, Auto) and better is not None:
                state.move_to(better)
            else:
                state.advance()
        course.iteration, course.previous_objective = iteration + 1, objective
        if watcher:
            watcher.after_iteration(course)


def _conclude(
    point: Evaluation, gradient: Vector, measures: Measures, course: Course, stop: StopRules, status: Status
) -> tuple[_Ending, Vector | None]:
    """Assess a point at which a stop rule is met. Also return a better one, if `auto` is to go there."""
    is_converged, assessment, checking = measures.residual <= stop.tol, Assessment(), Stopwatch()
    if isinstance(point, CompositePoint):
        with checking:
            tol = stop.tol if is_converged else None
            assessment = assess_objective(point, gradient, measures.objective, course.iteration, tol)
    elif is_converged:
        assessment = assess_eigenvalue(point.problem, measures)
    reason = "" if is_converged else _explain(status, stop, measures)
    message = "; ".join(filter(None, [reason, assessment.doubt]))
    ending = _Ending(
        "converged" if is_converged else status, message, point.x, measures, assessment.objective_error
    )
    if assessment.better is None or not isinstance(course.solver, Auto) or _limit_reached(course, stop):
        return ending, None
    # The check has found the next iterate, so this time it is the solver's work.
    course.clock.seconds += checking.seconds
    course.clock.cpu_seconds += checking.cpu_seconds
    return ending, assessment.better


def _rule_met(course: Course, stop: StopRules, objective: float, residual: float) -> Status | None:
    if residual <= stop.tol:
        return "converged"
    if course.solver.diverged or not math.isfinite(objective):
        return "diverged"
    if stop.ftol is not None and course.previous_objective - objective <= stop.ftol:
        return "small_change"
    return _limit_reached(course, stop)


def _limit_reached(course: Course, stop: StopRules) -> Status | None:
    if course.iteration >= stop.max_iter:
        return "max_iter"
    return "timeout" if stop.timeout is not None and course.clock.seconds >= stop.timeout else None


def _is_time_to_seek_a_ray(iteration: int, status: Status | None) -> bool:
    """At the start, the end and powers of two, so that the effort is small beside the run's."""
    return (
        bool(status) or not iteration or (iteration >= _FIRST_SEARCH_FOR_RAYS and iteration.bit_count() == 1)
    )


def _explain(status: Status, stop: StopRules, measures: Measures) -> str:
    short = f"the residual is {measures.residual:.2g}, above tol = {stop.tol:g}"
    overflowed = "the iterates overflowed: the objective is unbounded below, or the steps are too long"
    return {
        "small_change": f"an iteration improved the objective by at most ftol = {stop.ftol}; {short}",
        "diverged": overflowed if math.isnan(measures.objective) else "an iteration made the objective worse",
        "max_iter": f"reached max_iter = {stop.max_iter}; {short}",
        "timeout": f"reached timeout = {stop.timeout} s; {short}",
    }[status]
