"""A user's solver or kind can spoil no other run, and is credited only with feasible points."""

import gc
import subprocess
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np
import pytest
from cases import regular, write_workflow

import rcd_dist
from rcd_dist import EiCP, InputError, solve
from rcd_dist.plugin import Solver

X = np.random.default_rng(0).standard_normal((30, 6))
PROBLEMS = {
    "eicp": lambda: EiCP(regular(30, 4), regular(30, 4, seed=1)),
    "lasso": lambda: rcd_dist.lasso(X, X.sum(axis=1), 0.1),
    "box_qp": lambda: rcd_dist.box_qp(X.T @ X, X[0], -1, np.arange(1, 7), a=np.arange(1, 7), b=1),
    "svm_dual": lambda: rcd_dist.svm_dual(X, X[:, 0] > 0),
}


def documented_arrays(problem):
    if isinstance(problem, EiCP):
        return [*problem.A, *problem.B, *(part for M in problem.to_scipy() for part in (M.data, M.indices))]
    M, vector = problem.smooth.to_scipy()
    names = ("lipschitz", "lower", "upper", "l1", "a")
    return [M.data, M.indices, vector, *(getattr(problem, name) for name in names)]


class Vandal(Solver):
    def advance(self):
        for array in documented_arrays(self.problem):
            with suppress(ValueError):
                array[...] = 0


@pytest.mark.parametrize("has_room", [True, False])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_solver_cannot_change_the_problem(kind, has_room, monkeypatch):
    monkeypatch.setattr("rcd_dist.solvers.driver.isolation.has_room_for_optional", lambda *_: has_room)
    problem = PROBLEMS[kind]()
    own = solve(problem, Vandal, max_iter=1)
    assert own.objective == PROBLEMS[kind]().at(own.x).objective()
    after, fresh = (solve(given, "pgd", max_iter=20) for given in (problem, PROBLEMS[kind]()))
    assert (after.objective, after.x.tolist()) == (fresh.objective, fresh.x.tolist())


def test_a_solvers_copy_is_freed_when_its_run_ends():
    copies = []

    class Watched(Solver):
        def advance(self):
            copies.append(weakref.ref(self.problem.A.data))

    gc.disable()
    try:
        solve(PROBLEMS["eicp"](), Watched, max_iter=1)
        assert copies[0]() is None
    finally:
        gc.enable()


def test_outside_a_solver_the_shared_arrays_are_read_only():
    for matrix in (PROBLEMS["eicp"]().to_scipy()[0], *PROBLEMS["lasso"]().smooth.to_scipy()):
        with pytest.raises(ValueError, match="read-only"):
            matrix *= 2


def test_compiled_code_that_insists_on_writable_arrays_still_runs():
    total = numba.njit("float64(float64[::1])")(lambda values: values.sum())

    class Typed(Solver):
        def advance(self):
            assert total(self.problem.A.data) == total(self.problem.to_scipy()[0].data)

    assert solve(PROBLEMS["eicp"](), Typed, max_iter=1).iterations == 1


MEDDLERS = """\
import rcd_dist
from rcd_dist.plugin import Data, Matrix, ProblemKind, Solver
class Double(Solver):
    name = "double"
    def advance(self):
        A = self.problem.to_scipy()[0] if hasattr(self.problem, "A") else self.problem.smooth.to_scipy()[0]
        A *= 2
class Doubled(ProblemKind):
    name, family = "doubled", "eicp"
    A: Matrix
    def build(self):
        A = self.A.to_scipy()
        A *= 2
        return rcd_dist.EiCP(A)
class Shifted(ProblemKind):
    name = "shifted"
    data: Data
    def build(self):
        X, y = self.data.X.to_scipy(), self.data.y
        X *= 2
        y += 5
        return rcd_dist.lasso(X, y, 0.01)
"""


def test_in_a_sweep_the_other_runs_are_untouched(client):
    Path("meddlers.py").write_text(MEDDLERS)
    data = 'data = { generator = "random_regression", m = 60, n = 20, p = 4 }'
    problems = 'kind = ["doubled", "eicp"]\nA = { generator = "random_regular", n = 50 }\n'
    problems += f'[[problem]]\nkind = "shifted"\n{data}\n[[problem]]\nkind = "lasso"\nalpha = 0.01\n{data}'
    solvers = 'name = "double"\nstop = { max_iter = 3 }\n[[solver]]\nname = "pgd"'
    top = 'plugins = ["meddlers.py"]\nseeds = 3\nexclusive = true'
    runs = rcd_dist.run(write_workflow(problems, solvers, top), "out", client)
    assert set(runs.status.values[runs.solver == "double"]) == {"max_iter"}
    found = runs.isel(run=runs.solver == "pgd")
    largest = np.linalg.eigvalsh(regular(50).toarray())[-1]
    assert found.eigenvalue.values[:6] == pytest.approx(np.repeat([2 * largest, largest], 3))
    plain = rcd_dist.lasso(*rcd_dist.load_libsvm(*Path("out/matrices").glob("random_regression*")), 0.01)
    assert found.objective.values[-3:] == pytest.approx(solve(plain).objective)


def returning(*points):
    class Given(Solver):
        turn = 0

        def advance(self):
            self.x, self.turn = points[min(self.turn, len(points) - 1)], self.turn + 1

    return Given


MIXED, SIMPLEX = np.array([[1.0, -2], [-2, 1]]), rcd_dist.simplex_qp(np.eye(2))


@pytest.mark.parametrize(
    ("problem", "x", "message"),
    [
        (EiCP(MIXED), [0.5, -0.5], "entry 2, counting from 1, is -0.5"),
        (EiCP(-MIXED), [-0.5, -0.5], "entry 1, counting from 1, is -0.5"),
        (EiCP(MIXED), [0, 0], "only zeros"),
        (EiCP(MIXED), [0.5, 0.5j], "complex"),
        (EiCP(MIXED), np.ma.masked_equal([1.0, -1], -1), "masked"),
        (SIMPLEX, [0.1, 0.1], "a'x differs from b by 0.8"),
        (SIMPLEX, [0.4999, 0.4999], "a'x differs from b by 0.0002"),
        (rcd_dist.box_qp(np.eye(2), a=[40, 40], b=80), [0, 0], "a'x differs from b by 80"),
        (rcd_dist.box_qp(np.eye(2), 0, 1, 2), [1, 0.25], "entry 2, counting from 1, is 0.75 outside"),
    ],
)
def test_an_infeasible_point_fails_with_the_size_of_its_violation(problem, x, message):
    with pytest.raises(InputError, match=message):
        solve(problem, returning(x), max_iter=3)


@pytest.mark.parametrize("factor", [7, 1e-300, 1e300])
def test_an_unscaled_eigenvector_is_scaled(factor):
    result = solve(EiCP(-MIXED), returning(np.full(2, factor, float)))
    assert (result.status, result.eigenvalue, result.x.tolist()) == ("converged", 1, [0.5, 0.5])


def test_a_way_through_infeasible_points_is_allowed_but_earns_nothing():
    result = solve(SIMPLEX, returning([0, 0], [0.2, 0.2], [0.5 - 1e-10, 0.5 - 1e-10]))
    assert (result.status, result.iterations, result.x.sum()) == ("converged", 3, pytest.approx(1, abs=1e-15))
    assert min(result.trace.objective) == pytest.approx(0.25, abs=1e-15)


def test_an_overflow_is_no_unbounded_objective():
    result = solve(rcd_dist.simplex_qp(-np.ones((2, 2)) - np.eye(2)), returning([np.inf, np.inf]))
    assert (result.status, np.isnan(result.objective)) == ("diverged", True)


def test_a_solvers_own_objective_cannot_make_a_problem_unbounded():
    class Boastful(returning([0.5, 0.5])):
        def objective(self):
            return -np.inf

    assert solve(SIMPLEX, Boastful).status == "converged"


def test_a_plugin_that_starts_a_sweep_is_told_what_to_do(rcd, no_cluster):
    Path("mine.py").write_text('import rcd_dist\nrcd_dist.run("sweep.toml")\n')
    result = rcd("run", write_workflow(top='plugins = ["mine.py"]'))
    assert result.status == 2
    assert "mine.py, line 2" in result.err
    assert 'if __name__ == "__main__"' in result.err


BURN = "import time\nend = time.thread_time() + 0.3\nwhile time.thread_time() < end: pass\n"


@pytest.mark.parametrize("where", ["a child that ends", "a child that lives on", "a thread"])
def test_cpu_time_counts_the_work_that_a_solver_hands_out(where):
    children = []

    class Delegating(Solver):
        def advance(self):
            if where == "a thread":
                with ThreadPoolExecutor() as pool:
                    pool.submit(exec, BURN, {}).result()
                return
            words = [sys.executable, "-c", f"{BURN}print(flush=True)\ninput()"]
            children.append(child := subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            child.stdout.readline()
            if where == "a child that ends":
                child.communicate(b"\n")

    result = solve(SIMPLEX, Delegating, max_iter=1)
    for child in children:
        if child.returncode is None:
            child.communicate(b"\n")
    assert result.cpu_seconds > 0.25


def test_cpu_time_leaves_out_a_thread_that_was_there_before(monkeypatch):
    monkeypatch.setattr(
        "rcd_dist.solvers.driver.cpu_time._children_seconds", lambda: 0.0
    )  # Other tests' clusters.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(time.sleep, 0).result()

        class Waiting(Solver):
            def advance(self):
                pool.submit(exec, BURN, {}).result()

        before = time.process_time()
        result = solve(SIMPLEX, Waiting, max_iter=1)
    assert result.cpu_seconds < time.process_time() - before - 0.2
