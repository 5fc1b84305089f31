"""The one loop that every solver runs in: the stop rules, the trace, and the check of the result."""

import math
from collections.abc import Callable
from typing import NamedTuple

from rcd_dist.base.plugin_loading import is_built_in
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.problems.base import Evaluation, Measures, Problem
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.isolation import checked_point, infeasible
from rcd_dist.solvers.run_state import RunState
from rcd_dist.solvers.stop import Status, StopRules

_BOTTOMLESS = -1e200  # an objective that no bounded problem has, some way short of overflow
_FIRST_SEARCH_FOR_RAYS = 64


class Ending(NamedTuple):
    status: Status
    message: str
    x: Vector
    measures: Measures
    objective_error: float = math.nan


def iterate(
    problem: Problem,
    run_state: RunState,
    stop: StopRules,
    full_trace: bool,
    after_iteration: Callable[[], None],
) -> Ending:
    state, clock, trace = run_state.solver, run_state.clock, run_state.trace
    is_open, is_trusted, violation = problem.may_be_unbounded(), is_built_in(type(state)), ""

    def present_point() -> Evaluation:
        nonlocal violation
        if is_trusted:
            return (None if run_state.iteration else state.opening()) or problem.at(state.solution())
        point, violation = checked_point(problem, state, stop.tol)
        return point

    def evaluate() -> tuple[Evaluation, Measures]:
        return (point := present_point()), point.measures()

    while True:
        iteration, seen, better = run_state.iteration, None, None
        with clock:
            if stop.tol and state.residual_hint() <= stop.tol:
                seen = evaluate()
            # Only the problem itself can show that it is unbounded.
            if (objective := state.objective()) is None or objective < _BOTTOMLESS:
                objective = seen[1].objective if seen else present_point().objective()
            residual = seen[1].residual if seen and not violation else math.inf
            status = _rule_met(run_state, stop, objective, residual)
            searches = is_open and _is_time_to_seek_a_ray(iteration, status)
            is_unbounded = objective < _BOTTOMLESS or (
                searches and problem.finds_ray(present_point().x, (status != "converged") * iteration // 8)
            )

        is_due = iteration == 0 or (full_trace and trace.is_due(iteration))
        if status or is_unbounded or is_due:
            point, measures = seen or evaluate()
            ending = None
            if violation and (status or is_unbounded):
                raise infeasible(state, violation)
            if is_unbounded:
                ending = Ending("diverged", "the objective is unbounded below", point.x, measures)
            elif status:
                ending, better = _conclude(problem, point, measures, run_state, stop, status)
            if better is None or is_due:
                trace.add(iteration, clock.seconds, measures, **problem.extra_measures_at(point, measures))
            if ending and better is None:
                return ending
            del point, measures, ending
        del seen  # Its vectors make room for the solver's.
        with clock:
            if isinstance(state, Auto) and better is not None:
                state.move_to(better)
            else:
                state.advance()
        run_state.iteration, run_state.previous_objective = iteration + 1, objective
        after_iteration()


def _conclude(
    problem: Problem,
    point: Evaluation,
    measures: Measures,
    run_state: RunState,
    stop: StopRules,
    status: Status,
) -> tuple[Ending, Vector | None]:
    """Assess a point at which a stop rule is met. Also return a better one, if `auto` is to go there."""
    is_converged, checking = measures.residual <= stop.tol, Stopwatch()
    with checking:
        assessment = problem.assess(point, measures, run_state.iteration, stop.tol if is_converged else None)
    reason = "" if is_converged else _explain(status, stop, measures)
    message = "; ".join(filter(None, [reason, assessment.doubt]))
    ending = Ending(
        "converged" if is_converged else status, message, point.x, measures, assessment.objective_error
    )
    if assessment.better is None or not isinstance(run_state.solver, Auto) or _limit_reached(run_state, stop):
        return ending, None
    # The check has found the next iterate, so this time it is the solver's work.
    run_state.clock.seconds += checking.seconds
    run_state.clock.cpu_seconds += checking.cpu_seconds
    return ending, assessment.better


def _rule_met(run_state: RunState, stop: StopRules, objective: float, residual: float) -> Status | None:
    if residual <= stop.tol:
        return "converged"
    if run_state.solver.diverged or not math.isfinite(objective):
        return "diverged"
    if stop.ftol is not None and run_state.previous_objective - objective <= stop.ftol:
        return "small_change"
    return _limit_reached(run_state, stop)


def _limit_reached(run_state: RunState, stop: StopRules) -> Status | None:
    if run_state.iteration >= stop.max_iter:
        return "max_iter"
    return "timeout" if stop.timeout is not None and run_state.clock.seconds >= stop.timeout else None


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
