"""Setting up a run and timing it, in a notebook and on a worker alike."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_loading import is_built_in
from rcd_dist.errors import InputError, at, require_known
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.kernels.runtime.threads import thread_pool
from rcd_dist.problems.base import Problem, Structure
from rcd_dist.problems.inputs.layouts import Layout
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.cpu_time import CpuElsewhere
from rcd_dist.solvers.isolation import isolated
from rcd_dist.solvers.loop import iterate
from rcd_dist.solvers.resources import (
    layout_kind,
    require_room_to_run,
    threads_of,
    working_memory,
)
from rcd_dist.solvers.run_state import Monitor, RunState
from rcd_dist.solvers.stop import Status, StopRules
from rcd_dist.solvers.trace import Trace, empty_trace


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
    return run_solver(problem, solver, parameters, stop, Seed.parse({"seed": seed}).seed, trace, start=start)


def run_solver(
    problem: Problem,
    solver: str | type[Solver],
    parameters: Parameters,
    stop: StopRules,
    seed: int,
    full_trace: bool = True,
    monitor: Monitor | None = None,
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
    with thread_pool(threads_of(parameters)), CpuElsewhere(clock, not is_built_in(method)) as elsewhere:
        if may_lay_out and (kind := layout_kind(problem.structure, method, parameters, stop)):
            problem, layouts = problem.with_layout(kind, working)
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
        run_state = RunState(state, clock, empty_trace(problem.extra_measures))
        if monitor:
            monitor.begin(run_state)

        def after_iteration() -> None:
            elsewhere.read_if_due()
            if monitor:
                monitor.after_iteration(run_state)

        status, message, x, measures, objective_error = iterate(
            problem, run_state, stop, full_trace, after_iteration
        )
    return Result(
        x=x,
        status=status,
        message=message,
        eigenvalue=measures.eigenvalue,
        objective=measures.objective,
        residual=measures.residual,
        iterations=run_state.iteration,
        solve_seconds=clock.seconds,
        cpu_seconds=clock.cpu_seconds,
        setup_seconds=compile_time.wall - compiled_before,
        solver=name,
        picked=state.picked or name,
        shift=problem.shift,
        trace=run_state.trace,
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


def objection(method: type[Solver], structure: Structure, parameters: Parameters) -> str | None:
    return method.for_family(structure.family).objection(structure, parameters)
