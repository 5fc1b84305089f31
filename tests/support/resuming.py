"""Saving a run at a chosen iteration and resuming it, in memory."""

import io

from cases import regular
from composites import make_case

import rcd_dist
from rcd_dist.plugin import Solver
from rcd_dist.solvers.driver.checkpoints import files as checkpoint
from rcd_dist.solvers.driver.run import parse_options, run_solver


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


class Undeclared(Solver):
    """A plug-in with no checkpoint_state."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.point, self._length = self.problem.at(self.x), 0.01

    def advance(self):
        self._length *= self.random.uniform(0.5, 1)
        self.x = self.problem.prox(self.x - self._length * self.point.gradient())
        self.point = self.problem.at(self.x)


def stored_runs():
    """A problem and a method for every class of solver. tests/stored has their states at iteration 2."""
    eicp = rcd_dist.EiCP(regular(20))
    free, tied = (make_case(0, 40, "squares", "box", tied, holes=False).problem() for tied in (False, True))
    names = ["auto", "1cd", "2cd", "dc", "spg", "cg", "perron", "sor", "eigsh"]
    runs = {f"eicp-{name}": (eicp, {"solver": name}) for name in names}
    runs |= {
        f"eicp-2cd-{how}": (eicp, {"solver": "2cd", "sampling": how}) for how in ("importance", "streamed")
    }
    runs |= {f"unconstrained-{name}": (free, {"solver": name}) for name in ("1cd", "pgd", "working_set")}
    runs |= {f"constrained-{name}": (tied, {"solver": name}) for name in ("2cd", "working_set")}
    return runs | {"eicp-plugin": (eicp, {"solver": Undeclared})}


def later_stored_runs():
    """Likewise, for the solvers whose first checkpoints had format 3."""
    eicp, tied = rcd_dist.EiCP(regular(20)), make_case(0, 12, "indefinite", "box", True).problem()
    shared = ["qcd", "fista", "frank_wolfe", "search"]
    runs = {f"eicp-{name}": (eicp, {"solver": name}) for name in (*shared, "bdca", "sbas")}
    runs |= {f"constrained-{name}": (tied, {"solver": name}) for name in shared}
    return runs | {"simplex-search": (rcd_dist.max_clique(regular(20)), {"solver": "search"})}
