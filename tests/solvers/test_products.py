"""The count of passes over the matrix, against closed forms and counts made elsewhere."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from cases import METHODS, STORED, method_id, pencils, random_symmetric, regular
from composites import composites, stepper
from hypothesis import given, settings
from resuming import Saver
from resuming import solve as solve_with_monitor

import rcd_dist
from rcd_dist import EiCP, solve
from rcd_dist.plugin import CallbackSolver, RestartSolver, Solver
from rcd_dist.problems.inputs.products import Multiplier
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.dispatch import create_solver
from rcd_dist.solvers.eicp import cg, coordinate_descent, one_cd, two_cd
from rcd_dist.solvers.stop import StopRules

RING = np.roll(np.eye(40), 1, axis=0) + np.roll(np.eye(40), -1, axis=0)
A, B = sp.csr_array(RING + RING @ RING), 3 * np.eye(40) + 0.1 * RING  # All rows are equally long.
RANDOM = np.random.default_rng(0)
X, Y = RANDOM.standard_normal((30, 6)), RANDOM.standard_normal(30)


@pytest.mark.parametrize("B", [None, B])
@pytest.mark.parametrize(
    "method",
    [
        {"solver": "dc", "mu_per_n": 5},
        {"solver": "spg"},
        {"solver": "2cd"},
        {"solver": "2cd", "sampling": "shuffle"},
        {"solver": "1cd", "sampling": "cyclic"},
    ],
    ids=str,
)
def test_one_product_for_the_start_and_one_for_each_iteration(B, method):
    result = solve(EiCP(A, B), max_iter=9, **method)
    assert (result.products, result.trace.products) == (10, list(range(1, 11)))


def test_the_perron_solvers_take_one_product_for_each_iteration():
    assert solve(EiCP(A), "perron", max_iter=5).products == 6
    assert solve(EiCP(regular(2000)), "sor", max_iter=2).products == 3


@pytest.mark.parametrize("solver", ["dc", "lbfgsb"])
def test_backtracking_counts_every_trial(monkeypatch, solver):
    calls, multiply = [], Multiplier.multiply
    monkeypatch.setattr(Multiplier, "multiply", lambda *given: (calls.append(1), multiply(*given)))
    result = solve(EiCP(A), solver, tol=0, max_iter=12, trace=False)
    # The driver evaluates the last point, and for a wrapped library every point, and twice if it samples it.
    assert result.products == len(calls) - (1 if solver == "dc" else 16) > 12


@settings(max_examples=20)
@given(pencils(largest=30))
def test_coordinate_steps_count_the_entries_of_their_rows(pencil):
    lengths = sum(np.count_nonzero(M, axis=1) for M in pencil if M is not None)
    for name, module, kernel, place in (
        ("1cd", one_cd, "orthant_steps", 3),
        ("2cd", two_cd, "pair_steps", 4),
    ):
        read, steps, refreshes, evaluate = [], getattr(module, kernel), [], coordinate_descent.EiCPPoint

        def spy(*given, steps=steps, place=place, read=read):
            found = steps(*given)
            read.extend(given[place][: found[0]])
            return found

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(module, kernel, spy)
            patch.setattr(
                coordinate_descent,
                "EiCPPoint",
                lambda *own, n=refreshes, f=evaluate: (n.append(1), f(*own))[1],
            )
            result = solve(EiCP(*pencil), name, max_iter=3)
        assert result.products == pytest.approx(
            1 + len(refreshes) + lengths[read].sum() / (lengths.sum() or 1)
        )


def test_a_pivots_row_is_read_once():
    assert solve(EiCP(A), "2cd", sampling="almost_cyclic", max_iter=4).products == 5


def test_an_importance_step_reads_the_two_rows_that_it_moves():
    M = regular(40)
    problem, method = EiCP(M).with_product_count(), SOLVERS["2cd"]
    x, options = problem.start_point(0), method.parameters(sampling="importance")
    solver = create_solver(method, problem.at(x.copy()), options, np.random.default_rng(0), StopRules())
    solver.step_on(np.array([[3] * 3, [7] * 3], np.uint32).T)
    assert list(np.flatnonzero(solver.x != x)) == [3, 7]
    assert problem.product_count.products == pytest.approx(1 + M[[3, 7]].nnz / M.nnz)


def test_cg_counts_the_rows_from_which_it_corrects_a_product(monkeypatch):
    M, rows, correct = (
        random_symmetric(np.random.default_rng(0), 100, 0.2, signed=True),
        [],
        cg.product_of_projected,
    )

    def spy(*given):
        t, d, _, projected, _ = given[3:]
        rows.extend(np.flatnonzero(projected != t * d))
        return correct(*given)

    monkeypatch.setattr(cg, "product_of_projected", spy)
    share = solve(EiCP(M), "cg").products % 1
    assert share == pytest.approx(np.count_nonzero(M[rows]) / np.count_nonzero(M) % 1)
    assert share > 0


def test_eigsh_counts_what_arpack_asks_for(monkeypatch):
    calls, eigsh = [], scipy.sparse.linalg.eigsh

    def counting(operator, **options):
        def product(z):
            calls.append(1)
            return operator @ z

        return eigsh(scipy.sparse.linalg.LinearOperator(operator.shape, product, dtype=float), **options)

    monkeypatch.setattr(scipy.sparse.linalg, "eigsh", counting)
    assert solve(EiCP(A), "eigsh").products == 1 + len(calls) > 8


@pytest.mark.parametrize(
    ("problem", "options", "each"),
    [
        (rcd_dist.lasso(X, Y, 0), {}, 2),  # X' for the partial derivative, and X for the move
        (rcd_dist.lasso(X, Y, 0), {"block_size": 2}, 2),
        (rcd_dist.lasso(X, Y, 100), {}, 1),  # Nothing moves.
        (rcd_dist.logistic(X, Y > 0, 0), {"step": "local"}, 3),
        (rcd_dist.box_qp(X.T @ X, 1), {}, 1),
        (rcd_dist.box_qp(X.T @ X, 1, a=1, b=1), {"step": "paper"}, 1),
        (rcd_dist.box_qp(X.T @ X, 1, a=1, b=1), {"step": "exact"}, 1.5),
        (rcd_dist.Composite(rcd_dist.LeastSquares(X, Y), None, (1, 1)), {"step": "exact"}, 3),
        (rcd_dist.Composite(rcd_dist.LeastSquares(X, Y), None, (1, 1)), {"block_size": 3}, 2),
    ],
)
def test_a_pass_over_a_composite_problem(problem, options, each):
    problem = problem.with_product_count()
    solver = stepper(problem, problem.start_point(0), sampling="shuffle", **options)
    solver.advance()
    assert problem.product_count.products == pytest.approx(1 + each)


def test_a_gradient_of_a_loss_takes_two_products_and_a_newton_step_reads_its_columns():
    orthogonal = rcd_dist.lasso(np.linalg.qr(X)[0] * [1, 1, 1, 1, 1, 2], Y, 0)
    assert solve(orthogonal, "pgd", max_iter=1).trace.products == [2, 4]
    # The start and its gradient; the Gram matrix; the new point and its gradient.
    assert solve(orthogonal, "working_set", max_iter=1).trace.products == [2, 5]


@pytest.mark.parametrize("method", [*METHODS, {"solver": "lbfgsb"}], ids=method_id)
def test_the_count_is_the_same_without_a_trace_and_beside_other_runs(method):
    problem = EiCP(A, B)
    alone = solve(problem, max_iter=30, **method)
    with ThreadPoolExecutor(3) as pool:
        runs = pool.map(lambda _: solve(problem, max_iter=30, trace=False, **method).products, range(3))
    assert list(runs) == [alone.products] * 3
    assert (np.diff(alone.trace.products) > 0).all()


@settings(max_examples=15)
@given(composites(blocked=False))
def test_the_count_on_a_composite_problem_leaves_out_the_trace(case):
    for solver in ("auto", "pgd", "working_set", "1cd" if case.a is None else "2cd"):
        full, short = (solve(case.problem(), solver, max_iter=40, trace=trace) for trace in (True, False))
        assert full.products == short.products >= 1


def test_layouts_and_threads_change_no_count(monkeypatch):
    kept = sp.diags_array((np.arange(3000) % 9 > 0) * 1.0)
    uneven, methods = kept @ regular(3000) @ kept, [{"solver": "2cd"}, {"solver": "cg", "threads": 2}]
    plain = [solve(EiCP(uneven), method["solver"], max_iter=3).products for method in methods]
    monkeypatch.setattr("rcd_dist.problems.inputs.layouts._BEYOND_THE_CACHE", 1)
    monkeypatch.setattr("rcd_dist.problems.inputs.layouts._LEAST_SCATTERED_SHARE", -1)
    results = [solve(EiCP(uneven), max_iter=4, **method) for method in methods]
    assert [(own.trace.products[3], own.layout_bytes > 0) for own in results] == [(k, True) for k in plain]


def test_plugins_are_counted_if_they_use_the_problem_and_are_otherwise_unknown():
    def step(x):
        return x / x.sum()

    class Plain(Solver):
        def advance(self):
            self.x = step(multiply(self, self.x))

        def solution(self):
            self.problem.at(self.x)  # The driver calls this, so it does not count.
            return self.x

    class Calling(CallbackSolver):
        def run(self, callback):
            with ThreadPoolExecutor(1) as pool:
                while True:
                    self.x = step(pool.submit(multiply, self, self.x).result())
                    callback(self.x)

    class Restarting(RestartSolver):
        def run(self, iterations):
            for _ in range(iterations):
                self.x = step(multiply(self, self.x))
            return self.x

    for solver, start in ((Plain, 1), (Calling, 0), (Restarting, 0)):
        multiply = lambda self, x: self.problem.at(x).Ax  # noqa: E731
        result = solve(EiCP(A), solver)
        assert result.trace.products == [start + k for k in result.trace.iteration]
        multiply = lambda self, x: A @ x  # noqa: E731
        result = solve(EiCP(A), solver)
        assert np.isnan([result.products, *result.trace.products]).all()


def test_an_old_checkpoint_has_unknown_products():
    monitor = Saver(resume_from=(STORED / "checkpoints-2" / "eicp-dc.npz").read_bytes())
    trace = solve_with_monitor(EiCP(regular(20)), {"solver": "dc"}, monitor).trace
    assert np.isnan(trace.products).sum() == len(trace.iteration) == 13


@pytest.mark.slow
def test_a_custom_smooth_part_has_no_matrix_to_count():
    smooth = rcd_dist.CustomSmooth(lambda x, _: x @ x / 2, lambda x, i, state, _: x[i], [1, 1])
    result = solve(rcd_dist.Composite(smooth), "lbfgsb")
    assert (result.status, np.isnan(result.trace.products).all()) == ("converged", True)
