"""A checkpoint is resumed only by its own run, and only with the data that the run had read."""

import shutil
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from cases import plan_of, regular, write_workflow

import rcd_dist
from rcd_dist.base import auditing
from rcd_dist.solvers.driver.run import run_solver
from rcd_dist.sweep.worker.monitor import RunMonitor
from rcd_dist.user_code.reads import Observation


def test_another_runs_checkpoint_is_not_resumed():
    plan = plan_of(write_workflow(top="seeds = 2\nstop = { tol = 0, max_iter = 3 }"))
    events = []
    context = SimpleNamespace(is_cancelled=False, log_event=lambda **event: events.append(event))

    def solve(run, monitor):
        solver = run.solver
        problem = rcd_dist.EiCP(regular(200))
        return run_solver(problem, solver.method, solver.parameters, solver.stop, run.seed, monitor=monitor).x

    first, second = plan.runs
    solve(first, RunMonitor(first, plan.folder, 0, context, Observation([], "")))
    shutil.copy(*Path("out/checkpoints").glob("*.npz"), f"out/checkpoints/{second.run_id}.npz")
    assert (
        solve(second, RunMonitor(second, plan.folder, 0, context, Observation([], ""))) == solve(second, None)
    ).all()
    assert any("belongs to another run" in event.get("warning", "") for event in events)


PLUGIN = """
import numpy as np
from rcd_dist.plugin import Solver
class Mine(Solver):
    name, shift = "mine", None
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.shift = 0.0
    def advance(self):
        self.shift = self.shift or float(np.loadtxt("shift"))
        y = self.problem.at(self.x).Ax + self.shift * self.x
        self.x = y / y.sum()
"""


def test_a_checkpoint_keeps_what_its_run_has_read_and_is_dropped_if_that_changes():
    Path("mine.py").write_text(PLUGIN)
    workflow = write_workflow(
        solver='name = "mine"', top='plugins = "mine.py"\nstop = { tol = 0, max_iter = 3 }'
    )
    events, problem = [], rcd_dist.EiCP(regular(200))
    context = SimpleNamespace(is_cancelled=False, log_event=lambda **event: events.append(event))

    def solve(shift):
        Path("shift").write_text(shift)
        [run] = (plan := plan_of(workflow)).runs
        auditing.accesses.clear()  # as on another worker
        solver, observation = run.solver, Observation(run.code, plan.token)
        monitor = RunMonitor(run, plan.folder, 0, context, observation)
        options = solver.method, solver.parameters, solver.stop, 0, True, monitor
        x = observation.call(partial(run_solver, problem, *options)).x
        assert [read.name for read in observation.reads()] == ["shift"]
        assert (x == rcd_dist.solve(problem, solver.method, tol=0, max_iter=3).x).all()
        return [event["warning"] for event in events if "warning" in event]

    assert solve("1") == solve("1") == []
    assert events[-1]["iteration"] == 3
    assert "shift has changed. Its run starts again" in solve("7")[0]
