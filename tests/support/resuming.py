"""Saving a run at a chosen iteration and resuming it, in memory."""

import io

from rcd_dist.solvers import checkpoint
from rcd_dist.solvers.driver import parse_options, run_solver


class Saver:
    def __init__(self, iteration=None, resume_from=None):
        self.iteration, self.resume_from = iteration, resume_from
        self.saved = self.has_resumed = None

    def begin(self, run_state):
        if self.resume_from is not None:
            try:
                checkpoint.restore_checkpoint(run_state, io.BytesIO(self.resume_from), "saved")
                self.has_resumed = True
            except checkpoint.UnusableCheckpointError as error:
                self.has_resumed, self.reason = False, str(error)

    def after_iteration(self, run_state):
        if run_state.iteration == self.iteration:
            checkpoint.save_checkpoint(run_state, file := io.BytesIO())
            self.saved = file.getvalue()


def solve(problem, method, monitor, **stop):
    options = {"tol": 0, "max_iter": 12} | stop | method
    name = options.pop("solver")
    return run_solver(problem, name, *parse_options(name, options), seed=3, monitor=monitor)


def numbers(result):
    trace = result.trace
    return result.x.tobytes(), result.status, result.picked, trace.iteration, trace.objective, trace.residual
