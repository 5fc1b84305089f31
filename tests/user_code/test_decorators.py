"""A library's decorator on a user's method, helper or metric works on a worker, and keeps the run's id."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rcd_dist
from rcd_dist.plugin import Solver
from rcd_dist.user_code.identity import forget_digests, source_identity, why_unknown
from rcd_dist.user_code.sending import pickled

HEAD = """import contextlib, functools, warnings, numba, numpy as np, threadpoolctl
@contextlib.contextmanager
def raising(kind="divide"):
    with np.errstate(**{kind: "raise"}):
        yield
class Quiet(contextlib.ContextDecorator):
    def __enter__(self): return self
    def __exit__(self, *_): pass
"""
# Each decorator, with a body whose value shows that the decorator is in force.
CASES = {
    'np.errstate(divide="raise")': 'x + (np.geterr()["divide"] == "raise")',
    'np.errstate(over="call", call=print)': "x + (np.geterrcall() is print)",
    "raising()": 'x + (np.geterr()["divide"] == "raise")',
    'raising(kind="under")': 'x + (np.geterr()["under"] == "raise")',
    "np.printoptions(precision=3)": 'x + (np.get_printoptions()["precision"] == 3)',
    "Quiet()": "x + 1",
    "threadpoolctl.threadpool_limits.wrap(limits=1)": "x + threadpoolctl.threadpool_info()[0]['num_threads']",
    "np.vectorize(otypes=[float])": "x + 1",
    "(lambda f: np.frompyfunc(f, 1, 1))": "x + 1",
    'numba.cfunc("f8(f8)")': "x + 1",
}
WORKER = "import pickle, sys; print([float(pickle.loads(own)(1.0)) for own in pickle.load(sys.stdin.buffer)])"


def helper_caller(decorator, body):
    forget_digests()
    source = f"{HEAD}@{decorator}\ndef helper(x: float): return {body}\ndef caller(x): return helper(x)\n"
    (path := Path("sweep.py").absolute()).write_text(source)
    exec(compile(source, path, "exec", dont_inherit=True), names := {"__name__": "__main__"})
    return names["caller"]


def test_decorated_helpers_work_in_another_process():
    cases = CASES | {'np.errstate(all="ignore")\n@numba.njit': "x + 1"}
    callers = [helper_caller(*case) for case in cases.items()]
    assert [caller(1.0) for caller in callers] == [2.0] * len(cases)
    sent = pickle.dumps([pickled(caller) for caller in callers])
    worker = subprocess.run([sys.executable, "-c", WORKER], input=sent, capture_output=True)
    assert worker.stdout.decode().strip() == str([2.0] * len(cases)), worker.stderr.decode()


@pytest.mark.parametrize("decorator", CASES)
def test_the_id_follows_the_code_and_not_its_use(decorator):
    unused = source_identity(helper_caller(decorator, CASES[decorator]))
    (used := helper_caller(decorator, CASES[decorator]))(1.0)
    assert (source_identity(used), why_unknown(used)) == (unused, None)
    assert source_identity(helper_caller(decorator, "x + 2")) != unused


def test_the_id_follows_the_arguments_of_a_decorator():
    decorators = [
        'raising("over")',
        'raising("under")',
        'np.errstate(over="raise")',
        'np.errstate(over="warn")',
    ]
    assert len({source_identity(helper_caller(own, "x"))["source"] for own in decorators}) == 4


def test_a_decorated_solver_and_metric_run_in_a_sweep_as_in_solve(client):
    class Power(Solver):
        @np.errstate(divide="ignore")
        def advance(self):
            y = self.problem.at(self.x).Ax
            self.x = y / y.sum()

    @np.printoptions(precision=2)
    @np.errstate(all="ignore")
    def digits(x, problem):
        return len(str(x))

    A = np.arange(4.0)[:, None] + np.arange(4.0)
    solved = rcd_dist.solve(rcd_dist.EiCP(A), Power, metrics=[digits])
    swept = rcd_dist.run({"problem": {"A": A}, "solver": {"name": Power}, "metrics": [digits]}, "out", client)
    assert (swept.status.item(), swept.objective.item()) == ("converged", solved.objective)
    assert swept.digits.item() == solved.metrics["digits"]
