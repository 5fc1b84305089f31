"""What must hold for a solver on a problem that it accepts."""

import io
import math
import tempfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.errors import InputError
from rcd_dist.matrices.sources import FileImport
from rcd_dist.matrices.store import Manifest
from rcd_dist.problems.base import BaseProblem, Structure
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.dispatch import objection, resolve_solver
from rcd_dist.solvers.driver.checkpoints.files import restore_checkpoint, save_checkpoint
from rcd_dist.solvers.driver.checkpoints.graph import UnsavableStateError, UnusableCheckpointError
from rcd_dist.solvers.driver.run import run_solver
from rcd_dist.solvers.driver.run_state import RunState
from rcd_dist.solvers.result import Result
from rcd_dist.solvers.stop import SOLVED_STATUSES, StopRules
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.problems import ProblemResolver
from rcd_dist.sweep.planning.rows import RowMaker
from rcd_dist.sweep.planning.workflow import read_workflow

_LONG = StopRules.parse({"tol": 1e-4, "max_iter": 2000})
_SHORT = StopRules.parse({"tol": 0, "max_iter": 6})
_SAVED_ITERATION = 2
_CLOSE = 1e-5  # A solver's running sums may drift by this much, or be in single precision.


def check_all(problems: Sequence[Mapping[str, Any]], solvers: list[dict[str, Any]]) -> dict[str, Result]:
    """Check each solver on each problem that it fits. Both are given as a workflow's tables."""
    if not all(isinstance(table, Mapping) for table in problems):
        raise TypeError('each problem is a dict, as in a workflow, such as {"kind": MyKind, "n": 5}.')
    workflow = read_workflow({"problem": [dict(table) for table in problems], "solver": solvers})
    maker, results, reasons = RowMaker(workflow), {}, []
    with tempfile.TemporaryDirectory() as folder:
        resolver = ProblemResolver(maker, Location.of(folder), _imported, is_dry=False)
        for written in workflow.problems:
            spec, row = resolver.resolve(written, seed=0)
            try:
                problem, start = spec.build({source: _content(source) for source in spec.sources})
            except InputError as error:
                raise AssertionError(f"{row['matrix']}: {error}") from error
            _require(
                problem.n == row["n"], f"{row['matrix']} was planned with n = {row['n']}, not {problem.n}"
            )
            for solver in workflow.solvers:
                name = f"{maker.labeller.solvers[solver]} on {row['matrix']}"
                try:
                    if reason := _objection(solver.method, solver.parameters, spec.structure, problem):
                        reasons.append(f"{name}: {reason}")
                    else:
                        results[name] = _check_runs(solver.method, solver.parameters, problem, start)
                except (AssertionError, InputError) as error:
                    raise AssertionError(f"{name}: {error}") from error
                except Exception as error:
                    raise AssertionError(f"{name}: it accepts the problem, but raised {error!r}") from error
    _require(results, f"nothing was tested, as nothing fits. {'; '.join(reasons[:3])}")
    return results


def _imported(job: FileImport) -> Manifest:
    return job.perform() or job.check()


def _content(source: Any) -> Any:
    if not source.is_stored:
        raise TypeError("the contract starts no cluster, so it takes no generator. Give an array or a file.")
    return source.read()


def _require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _objection(
    method: type[Solver], settings: Parameters, planned: Structure, problem: BaseProblem
) -> str | None:
    """Return why the solver does not fit the built problem, after comparing that with the plan's answer."""
    before = objection(method, planned, settings)
    after = objection(method, problem.structure, settings, is_built=True)
    _require(after or not before, f"a plan leaves it out, as {before}, although it fits the built problem")
    if None not in planned.tags.capabilities.values():
        _require(before or not after, f"a plan keeps it, although it does not fit: {after}")
        classes = {resolve_solver(method, own, settings) for own in (planned, problem.structure)}
        _require(after or len(classes) == 1, "a plan and a worker choose different classes for it")
    return after


def _check_runs(method: type[Solver], settings: Parameters, problem: BaseProblem, start: Any) -> Result:
    def run(stop: StopRules, monitor: _Monitor | None = None) -> Result:
        return run_solver(problem, method, settings, stop, seed=1, monitor=monitor, start=start)

    whole = run(_SHORT, saver := _Monitor())
    _require(_are_same(whole, run(_SHORT)), "the same seed gave other numbers. Draw only from self.random")
    if saver.checkpoint:
        resumed = run(_SHORT, _Monitor(saver.checkpoint))
        _require(_are_same(whole, resumed), "a resumed run gave other numbers. Complete its checkpoint_state")
    # A heuristic spends all its iterations.
    result = whole if method.uses_budget else run(_LONG)
    _check_result(result, problem.with_shift(result.shift), (_SHORT if method.uses_budget else _LONG).tol)
    return result


def _are_same(first: Result, second: Result) -> bool:
    pairs = (first.x, second.x), (first.trace.objective, second.trace.objective), (first.nfev, second.nfev)
    return first.status == second.status and all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def _check_result(result: Result, problem: BaseProblem, tol: float) -> None:
    trace, tags = result.trace, problem.structure.tags
    _require(trace.iteration[0] == 0 and trace.iteration[-1] == result.iterations, "its trace lacks an end")
    _require(result.metrics.keys() == tags.metrics.keys(), "its metrics are not those of the problem's tags")
    _require(result.status in SOLVED_STATUSES or not result.solved, "it is solved, but has not converged")
    if result.status == "diverged":
        return
    point = problem.at(result.x)
    _require(not problem.violation(result.x, _CLOSE), "its result is infeasible")
    if not problem.reformulation():  # The objective is otherwise that of the reformulation.
        _require(_is_close(point.objective(), trace.objective[-1]), "its trace does not end at its objective")
    _require(
        math.isclose(point.residual(), result.residual, rel_tol=_CLOSE, abs_tol=1e-12),
        "its residual is wrong",
    )
    _require(
        (result.residual <= tol) == (result.status == "converged") or result.message, "its status is wrong"
    )


def _is_close(first: float, second: float) -> bool:
    return bool(np.isclose(first, second, _CLOSE, _CLOSE, equal_nan=True))


class _Monitor:
    """Checks the solver's own objective. It resumes from `checkpoint`, or else saves one there."""

    def __init__(self, checkpoint: bytes = b"") -> None:
        self.checkpoint = checkpoint

    def begin(self, run_state: RunState) -> None:
        try:
            if self.checkpoint:
                restore_checkpoint(run_state, io.BytesIO(self.checkpoint), "of the test")
        except UnusableCheckpointError as error:
            raise AssertionError(f"its checkpoint cannot be used, as {error}") from None

    def after_iteration(self, run_state: RunState) -> None:
        solver, totals = run_state.solver, run_state.count.totals
        if (claimed := solver.objective()) is not None and math.isfinite(claimed):
            actual = solver.problem.at(solver.problem.made_feasible(solver.solution())).objective()
            # `lanczos` and `perron` return |x|, which is at least as good as the x that they know.
            is_honest = _is_close(claimed, actual) or (claimed > actual and is_built_in(type(solver)))
            _require(is_honest, f"its method objective gave {claimed}, where x has {actual}")
            run_state.count.totals = totals
        if run_state.iteration == _SAVED_ITERATION and not solver.calling_convention.has_own_loop:
            try:
                save_checkpoint(run_state, file := io.BytesIO())
            except UnsavableStateError as error:
                raise AssertionError(f"a checkpoint cannot hold {error}") from None
            self.checkpoint = file.getvalue()
