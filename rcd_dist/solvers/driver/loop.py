"""The one loop that every solver runs in: the stop rules, the trace, and the check of the result."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.problems.base import Assessment, BaseProblem, Evaluation, Measures
from rcd_dist.problems.copies import read_only_view
from rcd_dist.solvers.driver.isolation import checked_point, feasible_x, infeasible, is_trusted
from rcd_dist.solvers.driver.own_rules import met_rule
from rcd_dist.solvers.driver.run_state import RunState
from rcd_dist.solvers.metrics import Metric, metric_values
from rcd_dist.solvers.stop import Status, StopRules

_LOWEST_OBJECTIVE = -1e200  # No bounded problem has a lower objective, and this is still far from overflow.
_FIRST_SEARCH_FOR_RAYS, _PRODUCTS_IF_FAR = 64, 32
# A run that ends sooner may not yet have amplified a small share of the best solution in its start.
_LEAST_GLOBAL_ITERATIONS = 3
_LARGE_ENTRIES = 5 * 10**7  # From this size on, the samples' products would take much of a run's time.
_CLEAR_RISE = 100  # times the rounding error of the objective


class Ending(NamedTuple):
    status: Status
    message: str
    x: Vector
    measures: Measures
    objective_error: float = math.nan
    skipped_check: str = ""
    solved: bool = False


class Loop:
    """Advances a run by one iteration at a time, or tests the points that a wrapped library reports.

    The solver's work is timed, and so are the stop tests unless the solver is a wrapped library. Sampling the
    trace and checking the result are not. Only the solver's own work counts towards its products and
    evaluations.

    `is_global` says that the solver heads for the best solution from this start.
    """

    def __init__(
        self,
        problem: BaseProblem,
        state: RunState,
        stop: StopRules,
        full_trace: bool,
        start: Evaluation,
        metrics: Mapping[str, Metric],
        is_global: bool,
    ) -> None:
        self._problem, self.state, self._stop, self._full_trace = problem, state, stop, full_trace
        self._metrics, self._metrics_problem = metrics, problem
        if metrics or stop.until:  # What they do with the problem is not the solver's work.
            self._metrics_problem = read_only_view(problem).with_product_count()
        self._previous_x: Vector | None = None
        self._has_own_rule = stop.has_own_rule
        is_wrapped = state.solver.calling_convention.has_own_loop
        self._test_clock = Stopwatch() if is_wrapped else state.clock
        self._is_trusted, self._is_built_in = is_trusted(state.solver), is_built_in(type(state.solver))
        self._may_be_unbounded, self._objective = problem.may_be_unbounded(), math.inf
        # Using the start's evaluation again saves a product. A plug-in might have changed it.
        self._start = start if self._is_trusted and state.solver.solution() is start.x else None
        self._is_global = is_global
        # A user's metrics and recorded numbers keep all their samples.
        self._is_large = self._is_built_in and not metrics and problem.nnz >= _LARGE_ENTRIES
        self._reported: Evaluation | None = None
        self._violation = ""  # how a plug-in's latest x is infeasible

    def step(self) -> Ending | None:
        """Test the current iterate. Return how the run ends there, or else do one more iteration."""
        state, solver = self.state, self.state.solver
        objective, ending, better = self._examine(solver.why_stalled() if self._is_built_in else "")
        if ending:
            return ending
        self._start, products, state.log.met_rule = None, state.count.products, ""
        if self._has_own_rule and self._previous_x is None:
            self.remember_x()
        with state.clock:
            if better is not None:
                solver.restart_at(better)
            else:
                solver.advance()
        state.count.is_known |= state.count.products > products
        state.iteration, state.previous_objective = state.iteration + 1, objective
        self.compare_x()
        return None

    def remember_x(self) -> None:
        """Keep the solver's x for `compare_x`, if a stop rule needs it."""
        if self._has_own_rule:
            self._previous_x = self._copy_of_x()

    def compare_x(self) -> None:
        """Apply `xtol` and `until` to the solver's x, which is one iteration after the remembered one.

        The verdict goes into the run's state, so that a checkpoint needs only one of the two points.
        """
        if (previous := self._previous_x) is None:
            return
        x = self._previous_x = self._copy_of_x()
        if not (log := self.state.log).met_rule:
            with self._test_clock:
                log.met_rule = met_rule(self._stop, x, previous, self._metrics_problem, self._metrics)

    def _copy_of_x(self) -> Vector:
        solver, totals = self.state.solver, self.state.count.totals
        with self._test_clock:
            x = solver.solution().copy() if self._is_trusted else feasible_x(self._problem, solver)
        self.state.count.totals = totals
        return x

    def test_reported(self, iteration: int, stall: str = "") -> Ending | None:
        """Test the point that a wrapped library has reached. Return how the run ends there, if it does.

        `stall` says why the library will get no further, in which case the run always ends.
        """
        state = self.state
        state.count.is_known |= state.count.products > 0
        if iteration > state.iteration:
            state.iteration, state.previous_objective = iteration, self._objective
        self._objective, ending, _ = self._examine(stall)
        return ending

    def meets_goal(self) -> bool:
        """Return whether the solver's point meets `tol` or an own rule, without recording anything."""
        totals, residual = self.state.count.totals, self._point().residual()
        self.state.count.totals = totals
        return (residual <= self._stop.tol or bool(self.state.log.met_rule)) and not self._violation

    def _examine(self, stall: str = "") -> tuple[float, Ending | None, Vector | None]:
        """Apply the stop rules, and sample the trace if that is due.

        Returns the objective, the ending if the run is over, and a better point if the solver takes one.
        """
        state, solver, tol, iteration = self.state, self.state.solver, self._stop.tol, self.state.iteration
        with self._test_clock:
            may_meet_tol, objective = tol and solver.residual_hint() <= tol, solver.objective()
            totals = state.count.totals  # What follows is not the solver's work, and is taken off again.
            evaluated = self._evaluate() if may_meet_tol else None
            # A solver's word is not enough to call a problem unbounded.
            if objective is None or objective < _LOWEST_OBJECTIVE:
                objective = evaluated[1].objective if evaluated else self._point().objective()
            residual = evaluated[1].residual if evaluated and not self._violation else math.inf
            status = self._status(objective, residual)
            status, stall = ("small_change", stall) if stall and not status else (status, "")
            is_unbounded = objective < _LOWEST_OBJECTIVE or (
                self._may_be_unbounded and self._finds_ray(status, objective)
            )

        is_due = iteration == 0 or (self._full_trace and state.trace.is_due(iteration))
        if not (status or is_unbounded or is_due):
            state.count.totals = totals
            return objective, None, None
        # The last sample is computed afresh, as what a solver holds may have drifted.
        is_exact = evaluated or status or is_unbounded or not iteration or not self._is_trusted
        is_exact = is_exact or self._problem.is_reformulation  # A solver's estimates are not of its measures.
        held = None if is_exact else solver.cached_evaluation()
        if self._is_large and not (is_exact or held or state.trace.is_due(iteration, is_costly=True)):
            state.count.totals = totals
            return objective, None, None
        point, measures = held or evaluated or self._evaluate()
        if self._violation and (status or is_unbounded):
            raise infeasible(solver, self._violation)
        ending, better = None, None
        if is_unbounded:
            ending = Ending("diverged", "the objective is unbounded below", point.x, measures)
        elif status:
            before_check = state.count.products
            ending, better = self._conclude(point, measures, status, stall)
            if better is not None:  # The check has found the next iterate, so it was the solver's work.
                totals = (totals[0] + state.count.products - before_check, *totals[1:])
        if ending or is_due:
            extra_measures = self._problem.extra_measures_at(point, measures)
            x = solver.solution() if held and self._metrics else point.x
            metrics = dict.fromkeys(state.trace.metrics, math.nan) | state.log.records
            if self._problem.traces_eigenvalue:
                metrics["eigenvalue"] = measures.eigenvalue
            if self._metrics:
                metrics |= metric_values(self._metrics, x, self._metrics_problem)
            state.trace.add(
                iteration, state.clock.seconds, measures, totals[0], metrics, *totals[1:], **extra_measures
            )
        state.count.totals = totals
        return objective, ending, better

    def _point(self) -> Evaluation:
        solver = self.state.solver
        if self._is_trusted:
            return (None if self.state.iteration else self._start) or self._problem.at(solver.solution())
        point, self._violation = checked_point(self._problem, solver, self._stop.tol)
        if not (solver.calling_convention.has_own_loop and self._problem.counts_evaluations):
            return point
        # A library often reports one point many times, and a user's function may be slow.
        if not (self._reported and np.array_equal(point.x, self._reported.x)):
            self._reported = point
        return self._reported

    def _evaluate(self) -> tuple[Evaluation, Measures]:
        solver = self.state.solver
        held = solver.cached_evaluation() if self._is_trusted and solver.is_cache_exact() else None
        return held or ((point := self._point()), point.measures())

    def _status(self, objective: float, residual: float) -> Status | None:
        if residual <= self._stop.tol:
            return "converged"
        is_finite = math.isfinite(objective) if self._problem.has_objective else not math.isnan(residual)
        if self.state.solver.diverged or not is_finite:
            return "diverged"
        if self.state.log.met_rule:
            return "rule_met"
        if self._stop.ftol is not None and self.state.previous_objective - objective <= self._stop.ftol:
            return "small_change"
        return self._limit_reached()

    def _limit_reached(self) -> Status | None:
        stop, state = self._stop, self.state
        if state.iteration >= stop.max_iter:
            return "max_iter"
        return "timeout" if stop.timeout is not None and state.clock.seconds >= stop.timeout else None

    def _finds_ray(self, status: Status | None, objective: float) -> bool:
        """Search rarely, so that the cost is small beside the run's."""
        iteration = self.state.iteration
        is_power_of_two = iteration >= _FIRST_SEARCH_FOR_RAYS and iteration.bit_count() == 1
        is_far = self._problem.is_far_below_scale(objective)
        # A fast method can grow x until rounding hides its direction, long before the next power of two.
        has_doubled = is_far and objective < 2 * self.state.previous_objective
        if not (status or not iteration or is_power_of_two or has_doubled):
            return False
        products = 0 if status == "converged" else iteration // 8
        return self._problem.finds_ray(self._point().x, products + _PRODUCTS_IF_FAR if is_far else products)

    def _conclude(
        self, point: Evaluation, measures: Measures, status: Status, stall: str
    ) -> tuple[Ending, None] | tuple[None, Vector]:
        """Check a point at which a stop rule is met. Return the ending, or a better point to go on from."""
        state, stop = self.state, self._stop
        is_converged = measures.residual <= stop.tol and (stop.tol > 0 or status != "rule_met")
        checking = Stopwatch()
        with checking:
            found = self._assess(point, measures, is_converged)
        if found.better is not None and state.solver.takes_better_points and not self._limit_reached():
            # The check has found the next iterate, so its time counts as the solver's.
            state.clock.seconds += checking.seconds
            state.clock.cpu_seconds += checking.cpu_seconds
            return None, found.better
        reason = "" if is_converged else _explain(status, stop, measures, stall, state.log.met_rule)
        if status == "diverged" and not state.iteration and not math.isfinite(measures.objective):
            reason = "the objective is not finite at the start point; give another start"
        message = _joined(reason, found.doubt)
        if is_converged:
            status = found.status or "converged"
        solved = is_solved(status, found)
        return Ending(status, message, point.x, measures, found.objective_error, found.skipped, solved), None

    def _assess(self, point: Evaluation, measures: Measures, is_converged: bool) -> Assessment:
        problem, iteration, tol = self._problem, self.state.iteration, self._stop.tol
        found = problem.assess(point, measures, iteration, tol if is_converged else None)
        if not is_converged or found.status:
            return found
        if rise := self._rise_above_start(point, measures):
            doubt = (
                f"the run has ended {rise:.3g} above the objective of its start, so its steps were too long"
            )
            return Assessment(doubt=doubt, status="diverged")
        if self._is_global and iteration >= _LEAST_GLOBAL_ITERATIONS:
            return found
        best = problem.assess_globally(point, iteration, tol)
        return best._replace(doubt=_joined(best.doubt, found.doubt)) if best.doubt else found

    def _rise_above_start(self, point: Evaluation, measures: Measures) -> float:
        """Return how much worse than its start a built-in solver has ended. A user's need not descend."""
        if not (self.state.iteration and self._is_built_in) or self.state.solver.may_rise:
            return 0.0
        first = self.state.trace.objective[0]
        rise = measures.objective - first
        return rise if rise > 0 and rise > _CLEAR_RISE * self._problem.objective_rounding(point) else 0.0


def is_solved(status: Status, check: Assessment) -> bool:
    """Return the run's verdict, which tuning and reports only read."""
    return status == "rule_met" or (status == "converged" and not check.refutes)


def _joined(*remarks: str) -> str:
    return "; ".join(filter(None, remarks))


def _explain(status: Status, stop: StopRules, measures: Measures, stall: str, met_rule: str) -> str:
    short = f"the residual is {measures.residual:.2g}, above tol = {stop.tol:g}"
    if stop.has_own_rule and not stop.tol:
        short = f"the stop rule is not met, and the residual is {measures.residual:.2g}"
    overflowed = "the iterates overflowed: the objective is unbounded below, or the steps are too long"
    small_gain = f"an iteration improved the objective by at most ftol = {stop.ftol}"
    return {
        "rule_met": f"{met_rule}; the residual is {measures.residual:.2g}",
        "small_change": f"{stall or small_gain}; {short}",
        "diverged": overflowed if math.isnan(measures.objective) else "an iteration made the objective worse",
        "max_iter": f"reached max_iter = {stop.max_iter}; {short}",
        "timeout": f"reached timeout = {stop.timeout} s; {short}",
    }[status]
