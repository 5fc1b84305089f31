"""Setting up a run and timing it. A call of `solve` and a run on a worker both come here."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.errors import InputError, at, require_known, unknown
from rcd_dist.kernels.runtime.deadline import deadline
from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.kernels.runtime.stopwatch import Stopwatch, collect_after_imports
from rcd_dist.kernels.runtime.threads import thread_pool
from rcd_dist.problems.base import BaseProblem, StartLike
from rcd_dist.problems.inputs.layouts import Layout, build_lock
from rcd_dist.solvers.base import CALLBACK, RESTART, Solver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.dispatch import create_solver, objection, resolve_solver, unmet_needs
from rcd_dist.solvers.driver.callbacks import CallbackRun
from rcd_dist.solvers.driver.cpu_time import ExternalCpuTime
from rcd_dist.solvers.driver.isolation import copied_point, isolated
from rcd_dist.solvers.driver.loop import Ending, Loop
from rcd_dist.solvers.driver.reformulation import lifted, restricted
from rcd_dist.solvers.driver.resources import layout_kind, require_room_to_run, threads_of, working_memory
from rcd_dist.solvers.driver.restarts import RestartRun
from rcd_dist.solvers.driver.run_state import Monitor, RunState
from rcd_dist.solvers.metrics import NO_METRICS, Metric
from rcd_dist.solvers.result import Result
from rcd_dist.solvers.stop import StopRules
from rcd_dist.solvers.trace import STANDARD_NAMES, empty_trace
from rcd_dist.solvers.wrappers import WrappedSolver


def run_solver(
    problem: BaseProblem,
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
    method = class_of(solver)
    if reformulation := problem.reformulation():
        x, stop, metrics = lifted(problem, problem.start_point(seed, start), stop, metrics)
        result = run_solver(
            reformulation, method, parameters, stop, seed, full_trace, monitor, x, may_lay_out, metrics
        )
        return restricted(problem, result)
    name, structure, is_plugin = _name_of(method), problem.structure, not is_built_in(method)
    if reason := objection(method, structure, parameters, is_built=True):
        fix = "Write one whose needs it meets" if unmet_needs(SOLVERS["auto"], structure) else "Use 'auto'"
        raise InputError(f"solver {name!r} does not fit this problem: {reason}. {fix}.")
    working = working_memory(structure, method, parameters)
    require_room_to_run(structure, working, name)

    convention = resolve_solver(method, structure, parameters).calling_convention
    is_wrapped = convention.has_own_loop
    compiled_before, clock, untimed = compile_time.wall, Stopwatch(), Stopwatch()
    x, metrics = problem.start_point(seed, start), {**problem.declared_metrics(), **metrics}
    if isinstance(stop.until, str) and stop.until not in metrics:
        raise InputError(f"until: {unknown('metric', stop.until, metrics)} List its function in `metrics`.")
    counted = ("nfev", "njev") if problem.counts_evaluations else ()
    problem = problem.with_product_count((*STANDARD_NAMES, *counted, *metrics))
    problem.product_count.is_known = not is_plugin or convention.has_built_in_steps
    layouts: list[Layout] = []
    with thread_pool(threads_of(parameters)), ExternalCpuTime(clock, is_plugin or is_wrapped) as external_cpu:
        if may_lay_out and (kind := layout_kind(structure, method, parameters, stop)):
            with build_lock:
                problem, layouts = problem.with_layout(kind, working)
        # Every run that uses a layout is charged for it, so that no time depends on the order of the runs.
        clock.seconds = layout_seconds = math.fsum(layout.seconds for layout in layouts)
        clock.cpu_seconds = layout_cpu_seconds = math.fsum(layout.cpu_seconds for layout in layouts)
        layout_bytes, solvers_problem = sum(layout.nbytes for layout in layouts), problem
        if is_plugin:
            solvers_problem = isolated(problem, convention, working, layout_bytes)
            parameters = parameters.model_copy(deep=True)
        with untimed if is_wrapped else clock:
            first = solvers_problem.evaluate_start(x)
            problem = problem.with_shift(first.problem.shift)
            instance = create_solver(method, first, parameters, np.random.default_rng([seed, 1]), stop)
        trace = empty_trace(
            problem.extra_measures, [*metrics, *(["eigenvalue"] if problem.traces_eigenvalue else [])]
        )
        state = RunState(instance, clock, trace, count=problem.product_count, log=problem.solver_log)
        if is_wrapped:  # It is charged only for its method `run`.
            external_cpu.read()
            clock.cpu_seconds = layout_cpu_seconds
            state.count.reset()
            cast(WrappedSolver, instance).reported_x = copied_point(instance.x, instance)
        is_global = not is_plugin and instance.converges_globally(structure, start)
        loop = Loop(problem, state, stop, full_trace, first, metrics, is_global)
        del first, x  # Their memory is not part of the projection.
        if is_plugin or is_wrapped:
            collect_after_imports()
        with deadline(clock, stop.timeout):
            ending = _iterate(loop, monitor, external_cpu)
    trace = state.final_trace()
    has_vertices = structure.tags.has("vertices") and np.isfinite(ending.measures.objective)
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
        # An older plug-in's instance may have an attribute of this name.
        picked=type(instance).picked_name(instance) or name,
        shift=problem.shift,
        trace=trace,
        layout_seconds=layout_seconds,
        layout_bytes=layout_bytes,
        objective_error=ending.objective_error,
        skipped_check=ending.skipped_check,
        products=trace.products[-1],
        nfev=trace.nfev[-1] if trace.nfev else math.nan,
        njev=trace.njev[-1] if trace.njev else math.nan,
        metrics={name: trace.metrics[name][-1] for name in metrics},
        vertices=problem.vertices(ending.x) if has_vertices else None,
        solved=ending.solved,
        family=structure.family or "",
        **structure.tags.reported(),
    )


def _iterate(loop: Loop, monitor: Monitor | None, external_cpu: ExternalCpuTime) -> Ending:
    """Let the solver iterate until the loop's stop rules end the run."""
    state = loop.state
    solver: Any = state.solver  # Its calling convention tells which methods it has.

    def after_iteration() -> None:
        external_cpu.read_if_due()
        if monitor:
            monitor.after_iteration(state)

    if monitor:
        monitor.begin(state)
    if solver.calling_convention == CALLBACK:
        return loop.test_reported(0) or CallbackRun(solver, loop, after_iteration).finish()
    if solver.calling_convention == RESTART:
        return loop.test_reported(0) or RestartRun(solver, loop, after_iteration, external_cpu).finish()
    while (ending := loop.step()) is None:
        after_iteration()
    return ending


def parse_options(solver: str | type[Solver], options: Mapping[str, object]) -> tuple[Parameters, StopRules]:
    """Split keywords into the solver's parameters and the stop rules, and check both."""
    method = class_of(solver)
    return _parsed(method, options) if options or not is_built_in(method) else _defaults(method)


def _parsed(method: type[Solver], options: Mapping[str, object]) -> tuple[Parameters, StopRules]:
    own, fields = method.parameters, method.parameters.model_fields
    with at(f"solver {_name_of(method)!r}"):
        require_known("option", options, [*fields, *StopRules.model_fields])
        parameters = own.parse({key: value for key, value in options.items() if key in fields})
    stop = StopRules.parse({key: value for key, value in options.items() if key not in fields})
    return parameters, stop.as_budget() if method.uses_budget else stop


@functools.cache
def _defaults(method: type[Solver]) -> tuple[Parameters, StopRules]:
    return _parsed(method, {})


def class_of(solver: str | type[Solver]) -> type[Solver]:
    return solver if isinstance(solver, type) and issubclass(solver, Solver) else SOLVERS[solver]


def _name_of(method: type[Solver]) -> str:
    return getattr(method, "name", method.__name__)
