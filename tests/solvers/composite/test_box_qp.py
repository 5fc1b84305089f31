"""Conjugate gradients on box QPs, against SciPy and a published optimum."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from resuming import Saver, numbers
from resuming import solve as solve_watched
from scipy.optimize import lsq_linear
from sklearn.linear_model import Lasso

import rcd_dist
from rcd_dist import InputError, box_qp, solve


def laplacian(N):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N))
    return sp.kronsum(line, line, format="csr")


def torsion(N):
    edge = np.minimum(np.arange(1, N + 1), np.arange(N, 0, -1)) / (N + 1)
    distance = np.minimum.outer(edge, edge).ravel()
    return box_qp(laplacian(N), -5 / (N + 1) ** 2, -distance, distance)


def test_torsion_reaches_its_published_optimum_in_few_products():
    result = solve(torsion(200))
    assert (result.status, result.picked, result.message) == ("converged", "cg", "")
    assert result.objective == pytest.approx(-0.41847, abs=5e-6)
    assert (result.products < 1500, 0 < result.objective_error < 1e-5) == (True, True)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.integers(1, 40), st.sampled_from([0.1, 1, np.inf]))
def test_cg_solves_bounded_least_squares_as_scipy_does(seed, n, width):
    random = np.random.default_rng(seed)
    M, b = random.standard_normal((n + 2, n)) * 10 ** random.uniform(-1, 1, n), random.standard_normal(n + 2)
    lower = np.where(random.random(n) < 0.3, -np.inf, -0.1 * random.random(n))
    result = solve(box_qp(M.T @ M, -M.T @ b, lower, width), "cg", tol=1e-10)
    theirs = lsq_linear(M, b, (lower, width), "bvls", tol=1e-13)
    assert (result.status, result.objective) == (
        "converged",
        pytest.approx(theirs.cost - b @ b / 2, abs=1e-9),
    )
    assert np.diff(result.trace.objective).max(initial=0) < 1e-12 * (1 + abs(result.trace.objective[0]))


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 30))
def test_cg_with_an_l1_term_solves_a_lasso(seed, n):
    random = np.random.default_rng(seed)
    X, y = random.standard_normal((50, n)), random.standard_normal(50)
    problem = rcd_dist.Composite(rcd_dist.Quadratic(X.T @ X / 50, -X.T @ y / 50), rcd_dist.Penalty(0.05))
    theirs = Lasso(0.05, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(X, y).coef_
    assert solve(problem, "cg", tol=1e-11).x == pytest.approx(theirs, abs=1e-8)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_cg_descends_to_a_stationary_point_of_an_indefinite_problem(seed):
    M = np.random.default_rng(seed).standard_normal((20, 20))
    result = solve(box_qp(M + M.T, M[0], -1, 1), "cg", seed=seed)
    gradient = (M + M.T) @ result.x + M[0]
    assert np.abs(np.clip(result.x - gradient, -1, 1) - result.x).max() < 1e-4
    assert np.diff(result.trace.objective).max() < 1e-10


def test_a_large_saddle_with_a_positive_diagonal_is_left():
    Q = laplacian(25) - 0.05 * sp.eye_array(625)  # Its least eigenvalue is -0.02.
    stuck, found = (solve(box_qp(Q, 0, -1, 1), name, start="zero") for name in ("cg", "auto"))
    assert ("no local minimum" in stuck.message, stuck.objective) == (True, 0)
    assert (found.message, found.objective < -1) == ("", True)


def test_an_obstacle_problem_ends_with_its_objective_within_tol():
    line = np.arange(1, 151) / 151
    problem = box_qp(
        laplacian(150), -1 / 151**2, lower=np.outer(np.sin(3.2 * line), np.sin(3.3 * line)).ravel()
    )
    rough, fine = (solve(problem, tol=tol) for tol in (1e-5, 1e-9))
    assert rough.objective == pytest.approx(fine.objective, rel=1e-5)


def test_the_error_on_a_large_problem_with_no_upper_bound_is_estimated():
    problem = box_qp(laplacian(30), -1e-3, lower=np.sin(np.arange(900) / 99))
    rough, fine = (solve(problem, "cg", tol=tol) for tol in (1e-3, 1e-12))
    assert rough.objective_error == pytest.approx(rough.objective - fine.objective, rel=0.05)


@pytest.mark.parametrize("iteration", [1, 7, 64])
def test_cg_goes_on_bit_for_bit(iteration):
    problem, method = torsion(12), {"solver": "auto"}
    whole = solve_watched(problem, method, first := Saver(iteration), max_iter=66)
    resumed = solve_watched(problem, method, second := Saver(resume_from=first.saved), max_iter=66)
    assert (numbers(resumed), second.has_resumed) == (numbers(whole), True)


def test_auto_resumes_the_coordinate_descent_that_it_once_picked(monkeypatch):
    problem, method = torsion(7), {"solver": "auto"}
    with monkeypatch.context() as patch:
        patch.setattr("rcd_dist.solvers.auto.CompositeAuto._suits", lambda *_: False)
        whole = solve_watched(problem, method, first := Saver(3))
    assert numbers(solve_watched(problem, method, Saver(resume_from=first.saved))) == numbers(whole)


def test_cg_is_refused_on_a_loss():
    with pytest.raises(InputError, match="a quadratic f, a built-in penalty and no constraint"):
        solve(rcd_dist.lasso(np.eye(2), [1, 2], 0.1), "cg")
