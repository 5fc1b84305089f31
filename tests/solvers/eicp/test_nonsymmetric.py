"""The solvers that need no symmetry, against NumPy, ARPACK and closed forms."""

import io
import math

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import all_solutions, residual
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigs

from rcd_dist import EiCP, InputError, load_matrix, solve
from rcd_dist.matrices.generators.nonsymmetric import RandomNonsymmetric
from rcd_dist.plugin import Needs, Solver
from rcd_dist.problems.eicp import linear_systems
from rcd_dist.problems.inputs.sparse import to_scipy
from rcd_dist.solvers.driver.checkpoints.files import restore_checkpoint, save_checkpoint
from rcd_dist.solvers.driver.run import parse_options, run_solver

NINE = np.array([[5.0, -8, 2], [-4, 9, 1], [-6, -1, 13]])


def kept(A, B=None):
    return EiCP(A, B, symmetrize="none")


def generated(n, **parameters):
    return to_scipy(RandomNonsymmetric(n=n, **parameters).block(0, n), (n, n))


def assert_solves(A, B=None, solver="auto", tol=1e-9, **options):
    result = solve(kept(A, B), solver, tol=tol, **options)
    assert result.solved, result.message
    assert (result.x.min() >= 0, result.x.sum()) == (True, pytest.approx(1))
    assert residual(A, B, result.x) <= 1.001 * tol + 1e-15
    return result


def test_the_default_refuses_and_says_what_symmetrising_does():
    with pytest.raises(InputError, match=r'changes the problem .* symmetrize = "none"'):
        EiCP(NINE)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sp.csr_array, sp.csc_matrix, sp.coo_array])
@pytest.mark.parametrize("n", [3, 200])
def test_every_form_is_kept_as_it_is(form, n):
    A, x = np.random.default_rng(0).standard_normal((n, n)), np.full(n, 1 / n)
    problem = kept(form(A))
    assert np.array_equal(problem.to_scipy()[0].toarray(), A)
    assert problem.at(x).Ax == pytest.approx(A @ x)
    assert problem.at(x).residual() == pytest.approx(residual(A, None, x))
    assert math.isnan(problem.at(x).objective())


def test_a_symmetric_matrix_keeps_all_its_solvers():
    assert solve(kept(NINE + NINE.T), "2cd").objective == solve(EiCP(NINE + NINE.T), "2cd").objective


def test_solvers_that_need_symmetry_say_so():
    class Older(Solver):
        def advance(self):
            self.x = self.problem.at(self.x).Ax

    class Declared(Older):
        needs = Needs("eicp")

    for solver in ("2cd", "dc", "lanczos", "perron", "search", "pgd", "scipy", Older):
        with pytest.raises(InputError, match=r"needs? symmetric matrices"):
            solve(kept([[1, 4], [1, 1]]), solver)
    assert solve(kept([[1, 4], [1, 1]]), Declared).eigenvalue == pytest.approx(3, rel=1e-5)


def test_a_projected_step_follows_its_formula():
    random = np.random.default_rng(0)
    A, B, x = random.standard_normal((9, 9)), random.random((9, 9)), random.random(9) ** 4
    d, nu = B.diagonal() ** -0.5, x @ A @ x / (x @ B @ x)
    s = np.abs(A * np.outer(d, d)).sum(axis=1).max() + abs(nu) * (B * np.outer(d, d)).sum(axis=1).max()
    y = np.maximum(x - d * d * (nu * B @ x - A @ x) / s, 0)
    assert solve(kept(A, B), "projected_power", start=x, max_iter=1).x == pytest.approx(y / y.sum())


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from(["auto", "newton"]), st.booleans())
def test_small_pencils_give_one_of_their_eigenvalues(seed, n, solver, is_symmetric):
    random = np.random.default_rng(seed)
    A, X, scale = (
        random.standard_normal((n, n)),
        random.standard_normal((n, n)),
        10 ** random.uniform(-4, 4, n),
    )
    B = [np.eye(n), X @ X.T + np.eye(n) + X - X.T, np.abs(X) + np.eye(n)][seed % 3]
    A, B = (A + A.T, B + B.T) if is_symmetric else (A, B)
    result = assert_solves(*(M * np.outer(scale, scale) for M in (A, B)), solver, tol=1e-11, seed=seed)
    assert np.abs(all_solutions(A, B) - result.eigenvalue).min() < 1e-6


def test_seeds_of_newton_find_many_eigenvalues():
    found = {round(assert_solves(NINE, None, "newton", seed=seed).eigenvalue, 5) for seed in range(150)}
    assert found <= {*all_solutions(NINE).round(5)}
    assert len(found) >= 7


@pytest.mark.parametrize("linear_solver", ["dense", "sparse", "gmres"])
@pytest.mark.parametrize("globalization", ["line_search", "pseudo_transient", "homotopy"])
def test_each_globalization_with_each_linear_solver(globalization, linear_solver):
    A, B = (
        generated(40, p=6, negative=0.3),
        sp.diags_array([0.3, 2, -0.5], offsets=[-1, 0, 1], shape=(40, 40)),
    )
    assert_solves(A, B, "newton", globalization=globalization, linear_solver=linear_solver, restarts=20)


def test_the_choice_of_the_linear_solver(monkeypatch):
    path = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(100, 100))
    mesh, dense = sp.kronsum(path, path, "csr"), sp.csr_array(np.ones((300, 300)))
    assert [*map(linear_systems.choose_linear_solver, (dense, mesh, generated(10**4)))] == [
        "dense",
        "sparse",
        "gmres",
    ]
    monkeypatch.setattr(linear_systems, "has_room_for_optional", lambda *_: False)
    assert {*map(linear_systems.choose_linear_solver, (dense, mesh))} == {"gmres"}


def test_balanced_signs_are_solved_with_gmres():
    result = assert_solves(generated(3000, p=30, negative=0.5, seed=2), tol=1e-8)
    assert (result.picked, np.count_nonzero(result.x) > 1000) == ("newton", True)


def test_a_failure_is_reported_with_the_best_point():
    A = np.random.default_rng(0).standard_normal((150, 150))
    result = solve(kept(A), "newton", globalization="line_search", restarts=1)
    assert (result.status, result.solved) == ("small_change", False)
    assert "no solution was found from 2 starts" in result.message
    assert result.residual <= min(result.trace.residual)
    assert "rounding allows no smaller" in solve(kept(NINE + 0.1), "newton", tol=1e-30, seed=1).message


@pytest.mark.parametrize(("solver", "negative"), [("auto", 0.5), ("newton", 0.5), ("auto", 0)])
def test_a_run_resumes_in_every_stage(solver, negative):
    class Monitor:
        def __init__(self, saved=None):
            self.saved, self.checkpoints = saved, []

        def begin(self, state):
            if self.saved:
                restore_checkpoint(state, io.BytesIO(self.saved), "")

        def after_iteration(self, state):
            save_checkpoint(state, file := io.BytesIO())
            self.checkpoints.append(file.getvalue())

    problem = kept(generated(60, p=30, negative=0.5, seed=5) if negative else cycle(np.arange(1.0, 300)))
    arguments = problem, solver, *parse_options(solver, {"tol": 1e-13}), 1
    whole = run_solver(*arguments, monitor=(first := Monitor()))
    assert whole.solved
    for saved in first.checkpoints[:: max(whole.iterations // 12, 1)]:
        resumed = run_solver(*arguments, monitor=Monitor(saved))
        assert (resumed.x.tolist(), resumed.trace.metrics, resumed.message) == (
            whole.x.tolist(),
            whole.trace.metrics,
            "",
        )


def test_the_public_set(public_data):
    files = sorted((public_data / "nonsymmetric").iterdir())
    assert len(files) >= 18
    for file in files:
        if file.suffix == ".mat":
            assert_solves(
                *(sp.csr_array(scipy.io.loadmat(file)[name], dtype=float) for name in "AB"), tol=1e-8
            )
        else:
            assert_solves(scipy.io.mmread(file), tol=1e-8)


def cycle(weights):
    nodes = np.arange(len(weights))
    return sp.csr_array((weights, (nodes, np.roll(nodes, -1))))


def digraph(n, degree, seed=0):
    return sp.csr_array(sp.random_array((n, n), density=min(degree / n, 1), rng=seed))


def radius(A):
    """From each strongly connected component alone, whose eigenvalue is simple."""
    A, labels = sp.csr_array(A), connected_components(A, connection="strong")[1]
    blocks = (A[labels == label][:, labels == label] for label in np.flatnonzero(np.bincount(labels) > 1))
    values = (
        np.linalg.eigvals(M.toarray()) if M.shape[0] < 400 else eigs(M, 1, which="LR", ncv=40)[0]
        for M in blocks
    )
    return max([A.diagonal().max(), *(own.real.max() for own in values)])


def hard_graphs():
    core, weights = digraph(1500, 5), np.random.default_rng(0).uniform(0.5, 1.5, 3000)
    path = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(60, 60))
    mesh = sp.kronsum(path, path, "csr")
    mesh.data = np.random.default_rng(0).random(mesh.nnz) ** 2
    return {
        "a path": (sp.eye_array(500, k=1), 0),
        "no cycle": (sp.triu(core, 1), 0),
        "one long cycle": (cycle(weights), np.exp(np.log(weights).mean())),
        "a drift": (sp.diags_array([0.01, 1], offsets=[-1, 1], shape=(500, 500)), 0.2 * np.cos(np.pi / 501)),
        "a Jordan block": (sp.block_array([[core, digraph(1500, 1)], [None, core]]), radius(core)),
        "a chain of cycles": (sp.kronsum(cycle(np.ones(3)), sp.eye_array(200, k=1)), 1),
        "period 3": (sp.kron(cycle([1.0, 2, 4]), core), 2 * radius(core)),
        "a small best part": (sp.block_diag([core, cycle([1.01 * radius(core)] * 2)]), 1.01 * radius(core)),
        "x overflows": (sp.eye_array(1500, k=1) + sp.diags_array(np.eye(1, 1500, 1499)[0] / 2), 0.5),
        "a mesh": (mesh, radius(mesh)),
        "stiff": (
            sp.diags_array([4e6, -5e6, 1e6], offsets=[-1, 0, 1], shape=(300, 300)),
            4e6 * np.cos(np.pi / 301) - 5e6,
        ),
        "large fecundity": (np.array([[0, 0, 1e9], [1e-4, 0, 0], [0, 1e-5, 0]]), 1),
    }


@pytest.mark.parametrize("name", hard_graphs())
@pytest.mark.parametrize("start", ["random", "vertex"])
def test_auto_returns_the_perron_pair(name, start):
    A, expected = hard_graphs()[name]
    result = assert_solves(A, start=start)
    assert result.eigenvalue == pytest.approx(expected, rel=3e-7, abs=1e-12)
    assert "largest" not in result.message


@pytest.mark.parametrize("name", ["a Jordan block", "period 3", "a small best part"])
def test_the_perron_pair_with_no_room_to_factorise(name, monkeypatch):
    monkeypatch.setattr(linear_systems, "has_room_for_optional", lambda *_: False)
    A, expected = hard_graphs()[name]
    assert assert_solves(A, tol=1e-12).eigenvalue == pytest.approx(expected, rel=1e-9)


@given(st.integers(0, 10**6), st.integers(2, 25), st.floats(0, 3))
def test_the_perron_pair_of_small_graphs(seed, n, degree):
    random, A = np.random.default_rng(seed), digraph(n, degree, seed).toarray()
    A = (np.ceil(A) if seed % 2 else A) - np.diag(random.integers(0, 3, n) * (seed % 5 == 0))
    b = random.uniform(0.1, 2, n) if seed % 3 else np.ones(n)
    assert assert_solves(A, np.diag(b)).eigenvalue == pytest.approx(radius(A / b[:, None]), abs=1e-6)


def test_other_solvers_warn_if_they_miss_the_largest():
    problem = kept([[3, 0], [1, 1]])
    assert "not the largest eigenvalue, which is 3;" in solve(problem, "newton", start=[0, 1]).message
    assert not solve(problem, "projected_power").message
    assert solve(problem, start=[0, 1]).eigenvalue == pytest.approx(3)


def test_variables_in_very_different_units():
    assert solve(kept([[1, 2e-12], [3e12, 4]])).eigenvalue == pytest.approx((5 + 33**0.5) / 2, rel=1e-6)
    for solver in ("auto", "newton", "projected_power"):
        for corner, warning in ((-1e-3, "lower tol"), (0, "no eigenvalue despite")):
            result = solve(kept([[0, corner, 5e6], [1e-6, 0, 0], [0, 0.5, 0.6]]), solver)
            assert result.eigenvalue == pytest.approx(1.5895, abs=1e-3) or warning in result.message


def test_wiki_vote(public_data):
    A = load_matrix(public_data / "edges/wiki-Vote.txt", symmetrize="none")
    assert (A.nnz, assert_solves(A).eigenvalue) == (103_689, pytest.approx(radius(A), rel=1e-7))


@pytest.mark.parametrize("has_weights", [False, True])
def test_the_layout_and_threads_change_no_bit(has_weights):
    A = digraph(300_001, 4)
    problem = kept(A if has_weights else A.ceil())
    plain = run_solver(problem, "auto", *parse_options("auto", {}), 0, may_lay_out=False)
    assert plain.solved
    for result in (solve(problem), solve(problem, threads=2)):
        assert (result.layout_bytes > 0, np.array_equal(result.x, plain.x)) == (True, True)
