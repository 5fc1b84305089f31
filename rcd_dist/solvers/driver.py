"""The one loop that every solver runs in, in a notebook and on a worker alike."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import Field

from rcd_dist.errors import InputError, at, require_known
from rcd_dist.kernels.arrays import Vector
from rcd_dist.kernels.jit import compile_time
from rcd_dist.memory import require_memory
from rcd_dist.parameters import Parameters
from rcd_dist.problems.eicp import EiCP, Structure
from rcd_dist.problems.point import Measures, Point
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.course import Course, Watcher
from rcd_dist.solvers.stop import Status, StopRules
from rcd_dist.solvers.stopwatch import Stopwatch
from rcd_dist.solvers.trace import Trace

_DOUBTFUL_SHARE = 0.01
_SMALL_BUFFERS = 10**6
_ALWAYS_FITS = 10**8  # not worth asking the system about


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


def solve(
    problem: EiCP, solver: str = "auto", *, seed: int = 0, trace: bool = True, **options: Any
) -> Result:
    """Solve `problem` from the start point that `seed` gives.

    `options` are the stop rules (tol, max_iter, ftol, timeout) and the solver's own parameters; `rcd list`
    shows both. With `trace=False` only the first and last iterations are sampled, which saves waiting and
    changes no result.
    """
    if not isinstance(problem, EiCP):
        raise InputError(f"solve takes a problem, not a {type(problem).__name__}. Pass rcd_dist.EiCP(A).")
    parameters, stop = parse_options(solver, options)
    return drive(problem, solver, parameters, stop, Seed.parse({"seed": seed}).seed, trace)


def drive(
    problem: EiCP,
    solver: str,
    parameters: Parameters,
    stop: StopRules,
    seed: int,
    full_trace: bool = True,
    watcher: Watcher | None = None,
) -> Result:
    """`solve`, for settings that have been checked."""
    method = SOLVERS[solver]
    if objection := method.objection(problem.structure):
        raise InputError(f"solver {solver!r} does not fit this problem: {objection}. Use 'auto'.")
    needed = sum(facts.nbytes for facts in problem.structure if facts) + working_memory(
        problem.structure, method
    )
    if needed > _ALWAYS_FITS:
        require_memory(needed, f"solver {solver!r} at n = {problem.n:,}")

    compiled_before, clock = compile_time.wall, Stopwatch()
    x = problem.start_point(seed)
    with clock:
        start = Point(problem, x)
        problem = start.problem = problem.shifted_above(start.eigenvalue)
        state = method(start, parameters, np.random.default_rng([seed, 1]))
    del start, x
    course = Course(state, clock)
    if watcher:
        watcher.begin(course)
    status, measures = _iterate(problem, course, stop, full_trace, watcher)
    return Result(
        x=state.solution(),
        status=status,
        message=_doubt(problem, measures)
        if status == "converged"
        else _explain(status, stop, measures.residual),
        eigenvalue=measures.eigenvalue,
        objective=measures.objective,
        residual=measures.residual,
        iterations=course.iteration,
        solve_seconds=clock.seconds,
        cpu_seconds=clock.cpu_seconds,
        setup_seconds=compile_time.wall - compiled_before,
        solver=solver,
        picked=state.picked or solver,
        shift=problem.shift,
        trace=course.trace,
    )


def parse_options(solver: str, options: dict[str, Any]) -> tuple[Parameters, StopRules]:
    """Split keywords into the solver's parameters and the stop rules, and check both."""
    own = SOLVERS[solver].parameters
    known = [*own.model_fields, *StopRules.model_fields]
    with at(f"solver {solver!r}"):
        require_known("option", options, known)
        parameters = own.parse({key: value for key, value in options.items() if key in own.model_fields})
    stop = StopRules.parse({key: value for key, value in options.items() if key not in own.model_fields})
    return parameters, stop


def working_memory(structure: Structure, method: type[Solver]) -> int:
    """Bytes for the method's vectors and those of one evaluation: what runs on one problem cannot share."""
    vectors = method.vectors[1] + 4 if structure.B else method.vectors[0] + 2
    return 8 * structure.A.n * vectors + _SMALL_BUFFERS


def _iterate(
    problem: EiCP, course: Course, stop: StopRules, full_trace: bool, watcher: Watcher | None
) -> tuple[Status, Measures]:
    state, clock, trace = course.solver, course.clock, course.trace
    while True:
        iteration, measures = course.iteration, None
        with clock:
            objective = state.objective()
            if stop.tol and state.residual_hint() <= stop.tol:
                measures = Point(problem, state.solution()).measures()
        status: Status | None = None
        if measures and measures.residual <= stop.tol:
            status = "converged"
        elif state.diverged or not math.isfinite(objective):
            status = "diverged"
        elif stop.ftol is not None and course.previous_objective - objective <= stop.ftol:
            status = "small_change"
        elif iteration >= stop.max_iter:
            status = "max_iter"
        elif stop.timeout is not None and clock.seconds >= stop.timeout:
            status = "timeout"

        if status or iteration == 0 or (full_trace and trace.is_due(iteration)):
            measures = measures or Point(problem, state.solution()).measures()
            trace.add(iteration, clock.seconds, measures)
            if status:
                return "converged" if measures.residual <= stop.tol else status, measures
        with clock:
            state.advance()
        course.iteration, course.previous_objective = iteration + 1, objective
        if watcher:
            watcher.after_iteration(course)


def _doubt(problem: EiCP, measures: Measures) -> str:
    """The residual is relative to the matrices' norms, which can dwarf the eigenvalue."""
    if measures.uncertainty <= _DOUBTFUL_SHARE * abs(measures.eigenvalue):
        return ""
    B = problem.structure.B
    cause = ", and check that B is not singular" if B and B.has_negative_off_diagonal else ""
    return f"this residual fixes the eigenvalue only to within {measures.uncertainty:.1g}; lower tol{cause}"


def _explain(status: Status, stop: StopRules, residual: float) -> str:
    short = f"the residual is {residual:.2g}, above tol = {stop.tol:g}"
    return {
        "small_change": f"an iteration improved the objective by at most ftol = {stop.ftol}; {short}",
        "diverged": "an iteration made the objective worse",
        "max_iter": f"reached max_iter = {stop.max_iter}; {short}",
        "timeout": f"reached timeout = {stop.timeout} s; {short}",
    }[status]
